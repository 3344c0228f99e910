/** Finds a list's file whose name is spelt as another system or player would take it. */

function mayRead(path: string): boolean {
  return Deno.permissions.querySync({ name: "read", path }).state === "granted";
}

async function exists(path: string): Promise<boolean> {
  return mayRead(path) && await Deno.stat(path).then(() => true, () => false);
}

/** Windows and macOS ignore letter case, and macOS also how an accent is composed. */
function folded(name: string): string {
  return name.normalize().toLowerCase();
}

/** VLC writes relative paths as URLs. */
function unescaped(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

async function namesIn(folder: string): Promise<string[]> {
  const names: string[] = [];
  for await (const { name } of Deno.readDir(folder)) names.push(name);
  return names;
}

async function search(path: string): Promise<string | null> {
  if (await exists(path)) return path;
  const slash = path.lastIndexOf("/");
  const folder = slash < 0 ? "." : await search(path.slice(0, slash) || "/");
  if (folder === null || !mayRead(folder)) return null;
  const name = path.slice(slash + 1);
  const spellings = [folded(name), folded(unescaped(name))];
  const names = await namesIn(folder).catch(() => []);
  const matches = names.filter((other) => spellings.includes(folded(other)));
  return matches.length === 1 ? `${folder}/${matches[0]}` : null;
}

/** Longer than any system allows, which also bounds the search. */
const MAX_PATH_CHARACTERS = 4096;

/** The name as it is, unless there is no such file and exactly one that is spelt like it. */
export async function findFile(source: string | URL): Promise<string | URL> {
  if (typeof source !== "string" || source.length > MAX_PATH_CHARACTERS) return source;
  if (source.includes("\0") || !mayRead(source)) return source;
  return await search(source) ?? source;
}

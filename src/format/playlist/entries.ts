/** The entries of M3U and PLS lists. */

export interface ListedEntry {
  /** A path or URL, as it is written. */
  location: string;
  title: string | null;
  /** In milliseconds. */
  duration: number | null;
}

/** A station's length is given as -1, and an unknown one as 0. */
function millisecondsOf(seconds: string): number | null {
  const value = Number(seconds.trim().replace(",", "."));
  return value > 0 && value < Infinity ? Math.round(1000 * value) : null;
}

/** Windows puts quotes around a path that is copied. */
function unquoted(text: string): string {
  return text.replace(/^"(.*)"$/, "$1");
}

function parseM3u(lines: readonly string[]): ListedEntry[] {
  const entries: ListedEntry[] = [];
  let info = "";
  for (const line of lines) {
    if (/^#EXTINF\s*:/i.test(line)) info = line.slice(line.indexOf(":") + 1);
    if (line.startsWith("#")) continue;
    // Attributes may stand between the length and the title, with commas inside their quotes.
    const comma = info.replace(/="[^"]*"/g, (value) => " ".repeat(value.length)).indexOf(",");
    const title = comma < 0 ? "" : info.slice(comma + 1).trim();
    const duration = millisecondsOf(/^\s*[\d.]*/.exec(info)![0]);
    entries.push({ location: unquoted(line), title: title || null, duration });
    info = "";
  }
  return entries;
}

/** The numbers give the order. `NumberOfEntries` is too often wrong to be of use. */
function parsePls(lines: readonly string[]): ListedEntry[] {
  const numbered = new Map<number, ListedEntry[]>();
  for (const line of lines) {
    const field = /^(file|title|length)\s*(\d+)\s*=\s*(.*)$/is.exec(line);
    if (!field) continue;
    const [name, number, value] = [field[1].toLowerCase(), Number(field[2]), field[3]];
    if (!numbered.has(number)) numbered.set(number, []);
    const group = numbered.get(number)!;
    // A line that was copied by hand may repeat a number.
    if (group.length === 0 || (name === "file" && group.at(-1)!.location)) {
      group.push({ location: "", title: null, duration: null });
    }
    const entry = group.at(-1)!;
    if (name === "file") entry.location = unquoted(value);
    else if (name === "title") entry.title = value || null;
    else entry.duration = millisecondsOf(value);
  }
  return [...numbered].sort(([a], [b]) => a - b).flatMap(([, group]) => group);
}

export function parseEntries(lines: readonly string[]): ListedEntry[] {
  const isPls = lines.some((line) => /^(\[playlist\]$|File\d+\s*=)/i.test(line));
  return (isPls ? parsePls(lines) : parseM3u(lines)).filter(({ location }) => location !== "");
}

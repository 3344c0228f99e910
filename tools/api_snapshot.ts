/**
 * Describes the public API as text: every entry point's signatures, and the command's flags.
 * `deno task api` writes that to `tests/api_snapshot.txt`, which a test compares with the source.
 */
import { COMMANDS, FLAGS, synopsis } from "../src/cli/usage.ts";
import { type Declaration, printDeclarations } from "./declarations.ts";

const ROOT = new URL("..", import.meta.url);
export const SNAPSHOT_FILE: URL = new URL("tests/api_snapshot.txt", ROOT);

interface DocSymbol {
  readonly name: string;
  readonly declarations: Declaration[];
}

/** One module at a time: given several, `deno doc` describes a name that two export only once. */
async function symbolsOf(path: string): Promise<DocSymbol[]> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["doc", "--json", path],
    cwd: ROOT,
  }).output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`deno doc failed on ${path}:\n${decoder.decode(stderr)}`);
  const { nodes } = JSON.parse(decoder.decode(stdout));
  return Object.values<{ symbols?: DocSymbol[] }>(nodes).flatMap(({ symbols }) => symbols ?? []);
}

export async function describeModule(path: string): Promise<string[]> {
  return (await symbolsOf(path))
    .sort((a, b) => a.name < b.name ? -1 : 1)
    .map(({ name, declarations }) => printDeclarations(name, declarations));
}

function describeCommands(): string[] {
  return (Object.keys(COMMANDS) as (keyof typeof COMMANDS)[]).sort().map((name) => {
    const flags = COMMANDS[name].flags.map((flag) => `  --${flag} ${FLAGS[flag][0] ?? ""}`);
    return [`audiopipe ${synopsis(name)}`, ...flags.map((line) => line.trimEnd()).sort()]
      .join("\n");
  });
}

export async function describeApi(): Promise<string> {
  const { name, exports } = JSON.parse(await Deno.readTextFile(new URL("deno.json", ROOT)));
  const blocks = ["The public API. Written by `deno task api`; do not edit."];
  for (const [entry, path] of Object.entries<string>(exports)) {
    blocks.push(`==== ${name}${entry.slice(1)}`, ...await describeModule(path));
  }
  return `${[...blocks, "==== The command", ...describeCommands()].join("\n\n")}\n`;
}

if (import.meta.main) await Deno.writeTextFile(SNAPSHOT_FILE, await describeApi());

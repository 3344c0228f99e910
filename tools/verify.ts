/**
 * Installs what the tests lack, then checks format, lint, types and docs, and runs the tests.
 * With `--all` it also installs the heavy peers and runs `tests/peers/` and the slow tests.
 */
import { installPeers } from "./peers.ts";
import { install, missingPackages } from "./system_packages.ts";

const SOURCE = ["mod.ts", "ffi", "src", "examples", "tools", "bench"];
const DOCUMENTED = ["README.md", "docs", "mod.ts", "src"];
/** These use no device and no real time, so they can share the machine with the tests of files. */
const CLOCKLESS = ["codec", "core", "dsp", "jitter", "pcm", "rtp"].map((name) => `tests/${name}`);
/** Without these, the rest takes under ten minutes. */
const SLOW = ["install", "faults", "released"].map((name) => `tests/${name}`);
const ENTRIES = Object.values<string>(JSON.parse(await Deno.readTextFile("deno.json")).exports);

if (Deno.args.some((arg) => arg !== "--all")) {
  console.error("Usage: deno task verify [--all]");
  Deno.exit(2);
}

const totals = { passed: 0, failed: 0, skipped: 0 };

interface RunOptions {
  readonly env?: Record<string, string>;
  /** Prints the output only once this has settled, so that two runs do not mix theirs. */
  readonly after?: Promise<void>;
}

async function deno(args: string[], { env, after }: RunOptions = {}): Promise<boolean> {
  const title = `\n$ deno ${args.join(" ")}`;
  if (!after) console.log(title);
  const stdout = after ? "piped" : "inherit";
  const options = { args, env, stdin: "null", stdout, stderr: "inherit" } as const;
  const result = await new Deno.Command(Deno.execPath(), options).output();
  await after;
  if (after) console.log(`${title}\n${new TextDecoder().decode(result.stdout)}`);
  return result.success;
}

async function check(...args: string[]): Promise<void> {
  if (!await deno(args)) totals.failed++;
}

async function test(args: string[], options?: RunOptions): Promise<void> {
  const report = await Deno.makeTempFile({ suffix: ".xml" });
  const succeeded = await deno([
    "test",
    "-A",
    "--lock=tools/deno.lock",
    `--junit-path=${report}`,
    ...args,
  ], options);
  const xml = await Deno.readTextFile(report);
  await Deno.remove(report);
  const count = (pattern: RegExp) => xml.match(pattern)?.length ?? 0;
  const failed = count(/<(failure|error)\b/g);
  const skipped = count(/<skipped\b/g);
  const passed = count(/<testcase\b/g) - failed - skipped;
  totals.passed += passed;
  totals.skipped += skipped;
  // A run that crashed, or that found no test, has no failure in its report.
  totals.failed += succeeded && passed > 0 ? 0 : Math.max(1, failed);
}

if (await install(await missingPackages())) {
  await check("fmt", "--check");
  await check("lint");
  await check("check", ...SOURCE);
  await check("doc", "--lint", ...ENTRIES);
  const files = test(["--no-check", "tests/file"]);
  await Promise.all([files, test(["--no-check", ...CLOCKLESS], { after: files })]);
  const elsewhere = ["tests/file", ...CLOCKLESS, ...SLOW, "tests/peers"];
  await test(["--no-check", `--ignore=${elsewhere.join(",")}`, "tests"]);
  // Examples in the docs play to SDL's stand-in for a sound card.
  await test(["--doc", ...DOCUMENTED], { env: { SDL_AUDIODRIVER: "dummy" } });
  if (Deno.args.includes("--all")) {
    await test(["--no-check", ...SLOW]);
    if (await installPeers()) await test(["--no-check", "tests/peers"]);
    else totals.failed++;
  }
} else {
  totals.failed++;
}

const { passed, failed, skipped } = totals;
console.log(`\n${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
Deno.exit(failed > 0 ? 1 : 0);

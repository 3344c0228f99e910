/**
 * Installs what the tests lack, then checks format, lint, types and docs, and runs the tests.
 * With `--all` it also installs the heavy peers and runs `tests/peers/`.
 */
import { installPeers } from "./peers.ts";
import { install, missingPackages } from "./system_packages.ts";

const SOURCE = ["mod.ts", "ffi", "src", "examples", "tools", "bench"];
const DOCUMENTED = ["README.md", "docs", "mod.ts", "src"];
const ENTRIES = Object.values<string>(JSON.parse(await Deno.readTextFile("deno.json")).exports);

if (Deno.args.some((arg) => arg !== "--all")) {
  console.error("Usage: deno task verify [--all]");
  Deno.exit(2);
}

const totals = { passed: 0, failed: 0, skipped: 0 };

async function deno(args: string[], env: Record<string, string> = {}): Promise<boolean> {
  console.log(`\n$ deno ${args.join(" ")}`);
  return (await new Deno.Command(Deno.execPath(), { args, env, stdin: "null" }).spawn().status)
    .success;
}

async function check(...args: string[]): Promise<void> {
  if (!await deno(args)) totals.failed++;
}

async function test(args: string[], env?: Record<string, string>): Promise<void> {
  const report = await Deno.makeTempFile({ suffix: ".xml" });
  const succeeded = await deno([
    "test",
    "-A",
    "--lock=tools/deno.lock",
    `--junit-path=${report}`,
    ...args,
  ], env);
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
  await test(["--no-check", "--ignore=tests/peers", "tests"]);
  // Examples in the docs play to SDL's stand-in for a sound card.
  await test(["--doc", ...DOCUMENTED], { SDL_AUDIODRIVER: "dummy" });
  if (Deno.args.includes("--all")) {
    if (await installPeers()) await test(["--no-check", "tests/peers"]);
    else totals.failed++;
  }
} else {
  totals.failed++;
}

const { passed, failed, skipped } = totals;
console.log(`\n${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
Deno.exit(failed > 0 ? 1 : 0);

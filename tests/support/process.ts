import assert from "node:assert/strict";

interface Options {
  input?: Uint8Array;
  env?: Record<string, string>;
  cwd?: string | URL;
}

/** Runs a program to its end. A program that is not installed fails the test. */
export async function run(command: string, args: string[], { input, env, cwd }: Options = {}) {
  const child = new Deno.Command(command, {
    args,
    env: { NO_COLOR: "1", ...env },
    cwd,
    stdin: input ? "piped" : "null",
    stdout: "piped",
    stderr: "piped",
    signal: AbortSignal.timeout(120_000),
  }).spawn();
  // A program may exit without reading all that it was given.
  const fed = input && ReadableStream.from([input]).pipeTo(child.stdin).catch(() => {});
  const { code, signal, stdout, stderr } = await child.output();
  await fed;
  const decoder = new TextDecoder();
  return {
    code,
    signal,
    stdout,
    stderr: decoder.decode(stderr),
    get text() {
      return decoder.decode(stdout);
    },
  };
}

/** The same, for a program that must succeed. */
export async function succeed(command: string, args: string[], options?: Options) {
  const result = await run(command, args, options);
  assert.equal(result.code, 0, `${command} ${args.join(" ")}\n${result.stderr}`);
  return result;
}

/** A folder that `using` removes. */
export function tempDir() {
  const path = Deno.makeTempDirSync({ prefix: "audiopipe-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/**
 * Compiles the AssemblyScript in `kernels/` to `kernels/kernels.wasm`, and embeds that in
 * `src/pcm/kernels_wasm.ts` so that the package reads no file. After a change to a kernel, run
 * `deno run -A tools/build_kernels.ts`.
 *
 * A second build, in `src/pcm/kernels_plain_wasm.ts`, serves engines without relaxed SIMD.
 *
 * A kernel keeps no state and owns no memory: `src/pcm/workspace.ts` passes every address. It may
 * read and write up to one round of its loop past the count, for which the workspace leaves room.
 */
import asc from "npm:assemblyscript@0.28.20/asc";
import { Buffer } from "node:buffer";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const WASM_FILE: URL = new URL("../kernels/kernels.wasm", import.meta.url);
export const MODULE_FILE: URL = new URL("../src/pcm/kernels_wasm.ts", import.meta.url);

export const PLAIN_MODULE_FILE: URL = new URL("../src/pcm/kernels_plain_wasm.ts", import.meta.url);

/** Relaxed SIMD may or may not fuse a multiply and an add, so two steps are one of its results. */
function withoutRelaxedSimd(source: string): string {
  return source.replaceAll("f32x4.relaxed_madd(", "unfusedMadd(") + `
    @inline function unfusedMadd(a: v128, b: v128, sum: v128): v128 {
      return f32x4.add(f32x4.mul(a, b), sum);
    }`;
}

export async function compileKernels(build: "relaxed" | "plain" = "relaxed"): Promise<Uint8Array> {
  const plain = build === "plain";
  const folder = fileURLToPath(new URL(".", WASM_FILE));
  const sources = [...Deno.readDirSync(folder)].map(({ name }) => name);
  let wasm = new Uint8Array();
  const { error, stderr } = await asc.main([
    ...sources.filter((name) => name.endsWith(".ts")).sort(),
    ...["--baseDir", folder, "--outFile", "kernels.wasm"],
    // Higher levels move vector constants into the loops, where V8 then builds them on every round.
    ...["--optimizeLevel", "1", "--shrinkLevel", "0"],
    ...["--enable", plain ? "simd" : "simd,relaxed-simd"],
    ...["--runtime", "stub", "--noAssert", "--use", "abort="],
  ], {
    async readFile(name: string, baseDir: string) {
      const source = await Deno.readTextFile(resolve(baseDir, name)).catch(() => null);
      return source && plain && name.endsWith(".ts") ? withoutRelaxedSimd(source) : source;
    },
    writeFile(_name: string, contents: Uint8Array | string) {
      if (typeof contents !== "string") wasm = new Uint8Array(contents);
    },
  });
  if (error) throw new Error(`the kernels do not compile:\n${stderr.toString()}`, { cause: error });
  return wasm;
}

export function embeddingModule(wasm: Uint8Array): string {
  const lines = Buffer.from(wasm).toString("base64").match(/.{1,100}/g)!;
  return "// Generated from kernels/ by tools/build_kernels.ts. Do not edit.\n" +
    `export const KERNELS_BASE64: string = \`\n${lines.join("\n")}\n\`;\n`;
}

if (import.meta.main) {
  const wasm = await compileKernels();
  await Deno.writeFile(WASM_FILE, wasm);
  await Deno.writeTextFile(MODULE_FILE, embeddingModule(wasm));
  await Deno.writeTextFile(PLAIN_MODULE_FILE, embeddingModule(await compileKernels("plain")));
}

import assert from "node:assert/strict";
import {
  compileKernels,
  embeddingModule,
  MODULE_FILE,
  PLAIN_MODULE_FILE,
  WASM_FILE,
} from "../../tools/build_kernels.ts";
import { succeed } from "../support/process.ts";

Deno.test("the committed wasm and its embedded copies are what the source compiles to", async () => {
  const wasm = await compileKernels();
  const advice = "run tools/build_kernels.ts";
  assert.deepEqual(await Deno.readFile(WASM_FILE), wasm, advice);
  assert.equal(await Deno.readTextFile(MODULE_FILE), embeddingModule(wasm), advice);
  const plain = embeddingModule(await compileKernels("plain"));
  assert.equal(await Deno.readTextFile(PLAIN_MODULE_FILE), plain, advice);
});

Deno.test("the wasm imports nothing", async () => {
  const module = new WebAssembly.Module(await Deno.readFile(WASM_FILE));
  assert.deepEqual(WebAssembly.Module.imports(module), []);
});

Deno.test("the wasm is compiled once, on first use, and needs no permission", async () => {
  const script = `
    let compiled = 0;
    const { Module } = WebAssembly;
    WebAssembly.Module = function (bytes) { compiled++; return new Module(bytes); };
    const { PcmConverter } = await import("${import.meta.resolve("../../src/pcm/mod.ts")}");
    const counts = [compiled];
    const format = { sampleRate: 8000, channels: 1, sampleFormat: "s16" };
    for (const sampleRate of [8000, 16000, 48000]) {
      const converter = new PcmConverter(format, { ...format, sampleRate });
      converter.convert(new Uint8Array(2), new Uint8Array(2));
      counts.push(compiled);
    }
    console.log(counts.join());`;
  const input = new TextEncoder().encode(script);
  const { text } = await succeed(Deno.execPath(), ["run", "--no-prompt", "-"], { input });
  assert.equal(text.trim(), "0,0,1,1");
});

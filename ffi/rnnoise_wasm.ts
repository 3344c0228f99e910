/** RNNoise 0.2, as the WebAssembly that `@jitsi/rnnoise-wasm` keeps inside a script. */
import { loadEmbedded } from "../src/core/embedded.ts";

const PACKAGE = { title: "the noise suppressor", npm: "@jitsi/rnnoise-wasm@0.2.1" };

/** Pointers are offsets into the heap. */
export interface RnnoiseWasm {
  /** Replaced whenever the memory grows. */
  readonly HEAPF32: Float32Array;
  _malloc(bytes: number): number;
  _rnnoise_create(model: number): number;
  /** Takes 480 floats at 48 kHz, scaled to ±32,768. Returns the chance that they are speech. */
  _rnnoise_process_frame(state: number, output: number, input: number): number;
  /** The same, with the chance in whole percent. */
  processFrame(state: number, output: number, input: number): number;
}

// deno-fmt-ignore
/**
 * A module that exports `g(a, b, c) = trunc(100 * f(a, b, c))` for the function that it imports.
 * V8 allocates for each fraction that WebAssembly returns, and not for a whole number.
 */
const TO_PERCENT = [
  0, 97, 115, 109, 1, 0, 0, 0, // magic and version
  1, 15, 2, 96, 3, 127, 127, 127, 1, 125, 96, 3, 127, 127, 127, 1, 127, // types: of f, of g
  2, 7, 1, 1, 97, 1, 102, 0, 0, // import a.f
  3, 2, 1, 1, // one function
  7, 5, 1, 1, 103, 0, 1, // export g
  10, 20, 1, 18, 0, 32, 0, 32, 1, 32, 2, 16, 0, // code: call f with the three arguments,
  67, 0, 0, 200, 66, 148, 252, 0, 11, // multiply by 100, and truncate
];

/** An instance with a memory of its own, which the garbage collector frees. */
export function openRnnoiseWasm(): Promise<RnnoiseWasm> {
  return loadEmbedded(PACKAGE, async () => {
    const script = await import("npm:@jitsi/rnnoise-wasm@0.2.1/dist/rnnoise-sync.js");
    const wasm = (script.default as unknown as () => RnnoiseWasm)();
    const imports = { a: { f: wasm._rnnoise_process_frame } };
    const { instance } = await WebAssembly.instantiate(Uint8Array.from(TO_PERCENT), imports);
    return Object.assign(wasm, { processFrame: instance.exports.g });
  });
}

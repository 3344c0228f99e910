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
}

/** An instance with a memory of its own, which the garbage collector frees. */
export function openRnnoiseWasm(): Promise<RnnoiseWasm> {
  return loadEmbedded(PACKAGE, async () => {
    const script = await import("npm:@jitsi/rnnoise-wasm@0.2.1/dist/rnnoise-sync.js");
    return (script.default as unknown as () => RnnoiseWasm)();
  });
}

import type { RnnoiseWasm } from "../../ffi/rnnoise_wasm.ts";

/** The one rate that RNNoise works at. */
export const NOISE_RATE = 48000;
/** The frames by which its output lags. */
export const NOISE_LAG = 960;
const FRAMES = 480;
const SCALE = 32768;

/** RNNoise on one channel, 10 ms at a time. */
export class NoiseSuppressor {
  readonly #wasm: RnnoiseWasm;
  readonly #state: number;
  readonly #address: number;

  constructor(wasm: RnnoiseWasm) {
    this.#wasm = wasm;
    this.#state = wasm._rnnoise_create(0);
    this.#address = wasm._malloc(4 * FRAMES);
  }

  /** Returns the whole percent chance that `block` is speech. `suppress` also takes the noise out. */
  process(block: Float32Array, suppress: boolean): number {
    const heap = this.#wasm.HEAPF32;
    const start = this.#address / 4;
    for (let i = 0; i < FRAMES; i++) heap[start + i] = block[i] * SCALE;
    const chance = this.#wasm.processFrame(this.#state, this.#address, this.#address);
    for (let i = 0; suppress && i < FRAMES; i++) block[i] = heap[start + i] / SCALE;
    return chance;
  }
}

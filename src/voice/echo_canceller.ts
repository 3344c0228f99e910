import type { Aec3Wasm } from "../../ffi/aec3_wasm.ts";
import { cleanBlock, Fader } from "./blocks.ts";

/** The rates that AEC3 works at, each with the frames by which its output lags. */
export const ECHO_LAGS: Readonly<Record<number, number>> = { 16000: 128, 32000: 260, 48000: 430 };

/** Tells a canceller what was played. */
export interface EchoReference {
  /** Fills `played` with the 10 ms that go with `heard`. */
  read(played: Float32Array, heard: Float32Array): void;
  /** Whether that block does not follow on from the last, so that the echo has moved against it. */
  readonly moved?: boolean;
  /** Whether it may be far from its place. A canceller that trusts it would let the echo through. */
  readonly unsure?: boolean;
  /** Milliseconds by which what is heard is held back, for an echo that may come too soon. */
  readonly headStart?: number;
}

/** While the reference is unsure, all that is heard is 40 dB down. */
const UNSURE_GAIN = 0.01;

/** AEC3 on one channel, 10 ms at a time. */
export class EchoCanceller {
  /** The frames by which its output lags. */
  readonly lagFrames: number;
  readonly #wasm: Aec3Wasm;
  readonly #rate: number;
  readonly #reference: EchoReference;
  readonly #state: number;
  readonly #renderIn: number;
  readonly #render: number;
  readonly #captureIn: number;
  readonly #capture: number;
  readonly #captureOut: number;
  readonly #heard: Float32Array;
  readonly #played: Float32Array;
  readonly #out: Float32Array;
  /** The end of the last block, which the head start holds back. */
  readonly #held: Float32Array;
  readonly #fader = new Fader();

  /** `rate` is one of those in `ECHO_LAGS`. */
  constructor(wasm: Aec3Wasm, rate: number, reference: EchoReference) {
    this.#wasm = wasm;
    this.#rate = rate;
    this.#reference = reference;
    const state = this.#state = wasm.create(rate, 1, 1);
    this.#renderIn = wasm.makeRenderBuffers(state, rate, 1, rate, 1, rate, 1);
    this.#captureIn = wasm.makeCaptureBuffers(state, rate, 1, rate, 1, rate, 1);
    this.#render = wasm.renderBuffer(state);
    this.#capture = wasm.captureBuffer(state);
    this.#captureOut = wasm.captureOutBuffer(state);
    const { buffer: heap } = wasm.memory;
    const floatsOf = (buffer: number) =>
      new Float32Array(heap, new Uint32Array(heap, wasm.channels(buffer), 1)[0], rate / 100);
    this.#played = floatsOf(this.#renderIn);
    this.#heard = floatsOf(this.#captureIn);
    this.#out = floatsOf(this.#captureOut);
    this.#held = new Float32Array((reference.headStart ?? 0) * rate / 1000);
    this.lagFrames = ECHO_LAGS[rate] + this.#held.length;
  }

  /** Works in place, on samples within ±1. */
  process(block: Float32Array): void {
    const wasm = this.#wasm;
    const reference = this.#reference;
    const hasBands = this.#rate > 16000;
    reference.read(this.#played, block);
    cleanBlock(this.#played);
    wasm.copyIn(this.#render, this.#renderIn, this.#rate, 1);
    if (hasBands) wasm.splitBands(this.#render);
    wasm.analyzeRender(this.#state);

    this.#hear(block);
    wasm.copyIn(this.#capture, this.#captureIn, this.#rate, 1);
    wasm.analyzeCapture(this.#state);
    if (hasBands) wasm.splitBands(this.#capture);
    wasm.processCapture(this.#state, reference.moved ? 1 : 0);
    if (hasBands) wasm.mergeBands(this.#capture);
    wasm.copyOut(this.#captureOut, this.#capture, this.#rate, 1);
    block.set(this.#out);

    this.#fader.target = reference.unsure ? UNSURE_GAIN : 1;
    this.#fader.apply(block);
  }

  #hear(block: Float32Array): void {
    const held = this.#held;
    const kept = block.length - held.length;
    this.#heard.set(block);
    this.#heard.copyWithin(held.length, 0, kept).set(held);
    for (let i = 0; i < held.length; i++) held[i] = block[kept + i];
  }
}

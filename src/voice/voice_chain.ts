import { type Aec3Wasm, openAec3Wasm } from "../../ffi/aec3_wasm.ts";
import { openRnnoiseWasm, type RnnoiseWasm } from "../../ffi/rnnoise_wasm.ts";
import { Block } from "../core/block.ts";
import { PcmConverter } from "../pcm/converter.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";
import { BLOCK_DURATION, blockLevel, cleanBlock, monoFloats } from "./blocks.ts";
import { ECHO_LAGS, EchoCanceller, type EchoReference } from "./echo_canceller.ts";
import { GainControl } from "./gain_control.ts";
import { NOISE_LAG, NOISE_RATE, NoiseSuppressor } from "./noise_suppressor.ts";
import type { VoiceOptions } from "./options.ts";

/** In dB below full scale. Less is no talker, however much it sounds like one. */
const LEAST_SPEECH_LEVEL = -62;
/**
 * What comes out of the canceller so many dB below what went in is the remains of an echo. They
 * sound like speech, and would set off the detector and be raised by the gain control.
 */
const ECHO_REMAINS = 15;

/** The options, and the WebAssembly that they need. A chain never frees its part of that. */
export interface VoiceStages extends VoiceOptions {
  readonly aec3: Aec3Wasm | undefined;
  readonly rnnoise: RnnoiseWasm | undefined;
}

export async function loadStages(options: VoiceOptions, detects = false): Promise<VoiceStages> {
  const [aec3, rnnoise] = await Promise.all([
    options.echoCancellation ? openAec3Wasm() : undefined,
    options.noiseSuppression || detects ? openRnnoiseWasm() : undefined,
  ]);
  return { ...options, aec3, rnnoise };
}

/** The rate to work at, between these two. One of them spares a resampler and its delay. */
export function workRate({ rnnoise }: VoiceStages, from: number, to: number): number {
  if (rnnoise) return NOISE_RATE;
  return [to, from].find((rate) => rate in ECHO_LAGS) ?? (to < 16000 ? 16000 : 48000);
}

/**
 * The synchronous core of voice processing. It cuts what is heard into blocks, takes each through
 * echo cancellation, noise suppression and gain control, and hands it on as soon as it is whole.
 */
export class VoiceChain {
  /** What it takes and works in: one channel of floats. Its counts of frames are in this format. */
  readonly format: AudioFormat;
  readonly blockFrames: number;
  /** The frames by which the stages delay the sound. */
  readonly lagFrames: number;
  /** The most milliseconds that the output's resampler holds back besides. */
  readonly outputDelay: number;
  /** The percent chance that the last block was speech, where RNNoise is among the stages. */
  speechChance = 0;

  readonly #echo: EchoCanceller | undefined;
  readonly #noise: NoiseSuppressor | undefined;
  readonly #suppresses: boolean;
  readonly #gain: GainControl | undefined;
  readonly #take: (pcm: Uint8Array) => void;
  readonly #waiting = new SegmentQueue();
  readonly #block: Float32Array;
  readonly #blockBytes: Uint8Array;
  readonly #toOutput: PcmConverter;
  readonly #output = new Block();
  #skippedFrames = 0;
  #lastHeardLevel = -120;

  /** `take` gets each block in the format `to`, lent until it returns. */
  constructor(
    stages: VoiceStages,
    rate: number,
    to: AudioFormat,
    reference: EchoReference | undefined,
    take: (pcm: Uint8Array) => void,
  ) {
    const { aec3, rnnoise } = stages;
    this.format = monoFloats(rate);
    this.#echo = aec3 && reference && new EchoCanceller(aec3, rate, reference);
    this.#noise = rnnoise && new NoiseSuppressor(rnnoise);
    this.#suppresses = stages.noiseSuppression ?? false;
    this.#gain = stages.autoGainControl ? new GainControl(rate) : undefined;
    this.#take = take;
    this.blockFrames = rate * BLOCK_DURATION / 1000;
    this.lagFrames = (this.#echo?.lagFrames ?? 0) + (this.#suppresses ? NOISE_LAG : 0);
    this.#block = new Float32Array(this.blockFrames);
    this.#blockBytes = new Uint8Array(this.#block.buffer);
    this.#toOutput = new PcmConverter(this.format, to);
    this.#output.reserve(this.#toOutput.maxOutputBytes(this.#blockBytes.length));
    this.outputDelay = this.#toOutput.delayFrames * 1000 / to.sampleRate;
  }

  /** Frames that have gone in and not come out. */
  get heldFrames(): number {
    return this.#waiting.length / 4 + this.lagFrames;
  }

  push(heard: Uint8Array): void {
    this.#waiting.write(heard);
    while (this.#waiting.length >= this.#blockBytes.length) {
      this.#waiting.read(this.#blockBytes);
      this.#process(this.#block);
      this.#handOn();
    }
  }

  /** Leaves what it holds out of the output, and the next `moreFrames`. The stages run on. */
  discard(moreFrames: number): void {
    this.#skippedFrames = this.heldFrames + moreFrames;
    this.#toOutput.reset();
  }

  /** Hands on what it holds, with silence up to the end of a block. Nothing may follow. */
  flush(): void {
    const blocks = Math.ceil(this.heldFrames / this.blockFrames);
    this.push(new Uint8Array(blocks * this.#blockBytes.length - this.#waiting.length));
    const length = this.#toOutput.flush(this.#output.bytes);
    if (length > 0) this.#take(this.#output.firstBytes(length));
  }

  #process(block: Float32Array): void {
    cleanBlock(block);
    if (!this.#noise && !this.#gain) return this.#echo?.process(block);

    // The canceller's output is about a block late, so it is held against the block before.
    const heardLevel = this.#lastHeardLevel;
    if (this.#echo) {
      this.#lastHeardLevel = blockLevel(block);
      this.#echo.process(block);
    }
    const level = blockLevel(block);
    const mayBeSpeech = level > LEAST_SPEECH_LEVEL && level > heardLevel - ECHO_REMAINS;
    const chance = this.#noise?.process(block, this.#suppresses) ?? 100;
    this.speechChance = mayBeSpeech ? chance : 0;
    this.#gain?.process(
      block,
      this.#suppresses ? blockLevel(block) : level,
      this.speechChance > 50,
    );
  }

  #handOn(): void {
    const skipped = Math.min(this.#skippedFrames, this.blockFrames);
    this.#skippedFrames -= skipped;
    const kept = skipped > 0 ? this.#blockBytes.subarray(4 * skipped) : this.#blockBytes;
    const length = this.#toOutput.convert(kept, this.#output.bytes);
    if (length > 0) this.#take(this.#output.firstBytes(length));
  }
}

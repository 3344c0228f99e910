import { Block } from "../core/block.ts";
import { checkKeys, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { monoFloats } from "./blocks.ts";
import type { VoiceOptions } from "./options.ts";
import { checkCoreOptions, CORE_KEYS, type SpeechOptions, VoiceCore } from "./voice_core.ts";

/** Options of {@linkcode VoiceProcessor}. */
export interface VoiceProcessorOptions extends VoiceOptions, SpeechOptions {
  /** The rate of all three signals. */
  readonly sampleRate: number;
}

/** A block is cut into slices within both limits, which the queues move with no allocation. */
const SLICE_FRAMES = 1024;
const SLICE_SECONDS = 0.02;

function copyOut(block: Float32Array, start: number, slice: Float32Array): Float32Array {
  for (let i = 0; i < slice.length; i++) slice[i] = block[start + i];
  return slice;
}

function checkSignalBlock(name: string, block: Float32Array, length: number): void {
  if (!(block instanceof Float32Array)) throw invalidOption(name, "a Float32Array", block);
  if (block.length === length) return;
  throw invalidOption(`the length of ${name}`, `that of heard, ${length}`, block.length);
}

/**
 * Echo cancellation, noise suppression, gain control and the detection of speech, for one channel
 * of floats. It is synchronous and works in your buffers. The output is the same however the input
 * is cut into blocks.
 *
 * NaN counts as silence, and a sample beyond ±1 is clipped. Neither does lasting harm, and nor does
 * a stretch in which `played` is missing. Processing a block allocates nothing.
 *
 * @example
 * ```ts
 * import { VoiceProcessor } from "@audiopipe/audiopipe/voice";
 * import assert from "node:assert/strict";
 *
 * using voice = await VoiceProcessor.create({ sampleRate: 16000, echoCancellation: true });
 * const played = Float32Array.from({ length: 32000 }, () => Math.random() - 0.5);
 * const heard = played.map((_, at) => (played[at - 320] ?? 0) / 2);
 * const out = new Float32Array(heard.length);
 * voice.process(heard, played, out);
 * assert(out.slice(16000).every((sample) => Math.abs(sample) < 0.02));
 * ```
 */
export class VoiceProcessor implements Disposable {
  /** The rate of all three signals. */
  readonly sampleRate: number;
  /** The frames by which `out` lags behind `heard`. It never changes. */
  readonly delayFrames: number;
  /**
   * The same in milliseconds. It includes the 10 ms in which a block fills. The canceller works at
   * 16, 32 and 48 kHz and the suppressor at 48 kHz, and converting any other rate adds a little.
   */
  readonly delay: number;

  readonly #onSpeech: SpeechOptions["onSpeech"];
  readonly #block = new Block();
  #core: VoiceCore | undefined;

  /** Loads what the options need. Throws `invalid-option` or `library-missing`. */
  static async create(options: VoiceProcessorOptions): Promise<VoiceProcessor> {
    checkKeys("VoiceProcessor", options, ["sampleRate", ...CORE_KEYS]);
    const format = monoFloats(options.sampleRate);
    const settings = checkCoreOptions(options);
    const core = await VoiceCore.create(settings, format, format);
    return new VoiceProcessor(core, format.sampleRate, settings.onSpeech);
  }

  private constructor(core: VoiceCore, sampleRate: number, onSpeech: SpeechOptions["onSpeech"]) {
    this.#core = core;
    this.#onSpeech = onSpeech;
    this.sampleRate = sampleRate;
    this.delayFrames = core.delayFrames;
    this.delay = core.delayFrames * 1000 / sampleRate;
    core.output.write(new Uint8Array(4 * core.delayFrames));
  }

  /**
   * Whether speech has started and not yet ended. It is always false without `onSpeech`. The
   * `audio` of a start ends where that call's `out` ends. So to stream an utterance as it is
   * spoken, send that `audio`, and then each later `out` while this is true.
   */
  get speaking(): boolean {
    return this.#core?.detector?.speaking ?? false;
  }

  /**
   * Takes what the microphone has `heard` and what the speaker has `played` meanwhile, or `null`
   * for silence, and fills `out`. All have one length, which may be any, and `out` may be `heard`.
   * Calls `onSpeech` before it returns. Throws `invalid-option` or `closed`.
   */
  process(heard: Float32Array, played: Float32Array | null | undefined, out: Float32Array): void {
    const core = this.#core;
    if (!core) throw new AudioError("closed", "this processor is closed. Create another.");
    checkSignalBlock("heard", heard, heard?.length);
    checkSignalBlock("played", played ?? heard, heard.length);
    checkSignalBlock("out", out, heard.length);

    const sliceFrames = Math.min(SLICE_FRAMES, Math.ceil(SLICE_SECONDS * this.sampleRate));
    for (let at = 0; at < heard.length; at += sliceFrames) {
      const slice = this.#block.firstFloats(Math.min(sliceFrames, heard.length - at));
      core.played?.add(played ? copyOut(played, at, slice) : slice.fill(0));
      core.addHeard(copyOut(heard, at, slice));
      core.output.read(this.#block.firstBytes(slice.byteLength));
      out.set(slice, at);
    }
    core.detector?.tell(this.#onSpeech!, core.output.length / 4);
  }

  /** Frees its memory. Speech that is under way gets no end. */
  close(): void {
    this.#core?.output.clear();
    this.#core = undefined;
  }

  /** The same as `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}

import { checkKeys } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { runStage } from "../core/stream_shell.ts";
import { convertToChunk, PcmConverter } from "../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  pcmBytes,
  type PcmChunk,
} from "../pcm/format.ts";
import { silence } from "../pcm/silence.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { monoFloats } from "./blocks.ts";
import type { VoiceOptions } from "./options.ts";
import { checkCoreOptions, CORE_KEYS, type SpeechOptions, VoiceCore } from "./voice_core.ts";

/** Options of {@linkcode VoiceProcessorStream}. */
export interface VoiceProcessorStreamOptions extends VoiceOptions, SpeechOptions {
  /** The format that `addPlayed` takes. By default it is that of the stream. */
  readonly playedFormat?: AudioFormatInit;
}

/** Minutes of played sound that may wait. A microphone that has stopped would let it grow. */
const MOST_PLAYED_MINUTES = 10;

/**
 * {@linkcode VoiceProcessor} as a stream. It takes a microphone's PCM, cut anywhere, and gives as
 * many frames in the same format, in step with them: the delay shows only in when they come out.
 * Several channels are mixed, and each gets the same result.
 *
 * Throws `invalid-option`. Fails with that on a wrong kind of chunk, with `library-missing`, and
 * with `truncated` if the input ends inside a frame.
 *
 * @example
 * ```ts
 * import { VoiceProcessorStream } from "@audiopipe/audiopipe/voice";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 16000, channels: 1, sampleFormat: "s16" } as const;
 * const voice = new VoiceProcessorStream(format, { noiseSuppression: true });
 * const hiss = Int16Array.from({ length: 16000 }, () => 2000 * Math.random() - 1000);
 * const clean = await new Response(ReadableStream.from([hiss]).pipeThrough(voice)).arrayBuffer();
 * assert.equal(clean.byteLength, hiss.byteLength);
 * ```
 */
export class VoiceProcessorStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** The format of the input and of the output. */
  readonly format: AudioFormat;

  readonly #playedFormat: AudioFormat;
  readonly #cancels: boolean;
  readonly #checkOpen: () => void;
  /** Played sound that came before the core was loaded. */
  readonly #early: Uint8Array[] = [];
  #core: VoiceCore | undefined;

  /** What the options need is loaded before the first chunk is taken. */
  constructor(format: AudioFormatInit, options: VoiceProcessorStreamOptions = {}) {
    super();
    checkKeys("VoiceProcessorStream", options, [...CORE_KEYS, "playedFormat"]);
    const heard = this.format = audioFormat(format);
    const played = this.#playedFormat = audioFormat(options.playedFormat ?? heard);
    const settings = checkCoreOptions(options);
    this.#cancels = settings.echoCancellation;
    this.#checkOpen = runStage(this, async (emit) => {
      const core = this.#core = await VoiceCore.create(settings, heard, played);
      for (const pcm of this.#early.splice(0)) core.played!.add(pcm);
      const toOutput = new PcmConverter(monoFloats(heard.sampleRate), heard);
      const frameBytes = bytesPerFrame(heard);
      let heardBytes = 0;
      let sentFrames = 0;
      const process = (pcm: Uint8Array) => {
        core.addHeard(pcm);
        const owed = Math.floor(heardBytes / frameBytes) - sentFrames;
        const floats = new Uint8Array(Math.min(core.output.length, 4 * owed));
        sentFrames += core.output.read(floats) / 4;
        if (floats.length > 0) emit(convertToChunk(toOutput, floats));
      };
      return {
        push(chunk) {
          const pcm = pcmBytes(chunk, heard);
          heardBytes += pcm.length;
          process(pcm);
          core.detector?.tell(settings.onSpeech!, 0);
        },
        finish() {
          process(silence(heard, core.delayFrames + 1));
          core.detector?.end();
          core.detector?.tell(settings.onSpeech!, 0);
          if (heardBytes % frameBytes > 0) return truncatedFrame(heardBytes % frameBytes, heard);
        },
        close: () => this.#core = undefined,
      };
    });
  }

  /**
   * Lines up what the speaker plays, for `echoCancellation`. It is used up as the input goes
   * through, and when none is left the speaker counts as silent. Throws `invalid-option`,
   * `invalid-state` without that option, `closed`, and `limit-exceeded` if ten minutes would wait.
   */
  addPlayed(pcm: PcmChunk): void {
    this.#checkOpen();
    if (!this.#cancels) {
      throw new AudioError("invalid-state", "addPlayed needs the option echoCancellation.");
    }
    const format = this.#playedFormat;
    const bytes = pcmBytes(pcm, format);
    const newBytes = this.#early.reduce((sum, { length }) => sum + length, bytes.length);
    const newSeconds = newBytes / bytesPerFrame(format) / format.sampleRate;
    if (newSeconds + (this.#core?.played?.seconds ?? 0) > MOST_PLAYED_MINUTES * 60) {
      throw new AudioError(
        "limit-exceeded",
        `over ${MOST_PLAYED_MINUTES} minutes of played sound would wait. Add it as it is played.`,
      );
    }
    if (this.#core) this.#core.played!.add(bytes);
    else this.#early.push(new Uint8Array(bytes));
  }
}

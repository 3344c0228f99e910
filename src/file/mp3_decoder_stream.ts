import { AudioError } from "../core/errors.ts";
import { checkKeys } from "../core/checks.ts";
import { type AudioFormat, audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import type { AudioFile } from "./audio_file.ts";
import { checkBytes } from "../io/byte_origin.ts";
import { checkOpenOptions, openAudio, type OpenAudioOptions } from "./open_audio.ts";

/** Options of {@linkcode Mp3DecoderStream}, as for {@linkcode openAudio}. */
export type Mp3DecoderOptions = Pick<OpenAudioOptions, "strict" | "onWarning">;

/**
 * Decodes MP3 bytes, cut anywhere, to PCM of any format. It skips tags, trims for gapless play and
 * can join a broadcast in mid-frame.
 *
 * Throws `invalid-option`. Fails with `unsupported`, which names what it was given instead, with
 * `library-missing`, and when `strict` with `corrupt` or `truncated`.
 *
 * @example
 * ```ts
 * import { Mp3DecoderStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const silentFrame = new Uint8Array(384);
 * silentFrame.set([0xff, 0xfb, 0x94, 0x00]);
 * const decoder = new Mp3DecoderStream({ sampleRate: 48000, channels: 2, sampleFormat: "s16" });
 * const pcm = ReadableStream.from(Array(10).fill(silentFrame)).pipeThrough(decoder);
 * assert.equal((await new Response(pcm).bytes()).length, 10 * 1152 * 4);
 * ```
 */
export class Mp3DecoderStream extends TransformStream<Uint8Array, Uint8Array> {
  /** The format of the output. */
  readonly format: AudioFormat;
  /** The PCM, in chunks of whole frames. */
  override readonly readable: ReadableStream<Uint8Array>;

  /** `format` is what the output is converted to, whatever the MP3 holds. */
  constructor(format: AudioFormatInit, options: Mp3DecoderOptions = {}) {
    checkKeys("Mp3DecoderStream", options, ["strict", "onWarning"]);
    checkOpenOptions(options);
    let empty = true;
    let ended = false;
    super({
      transform(chunk, controller) {
        empty &&= checkBytes(chunk).length === 0;
        controller.enqueue(new Uint8Array(checkBytes(chunk)));
      },
      flush: () => void (ended = true),
    });
    this.format = audioFormat(format);
    const bytes = super.readable;
    const life = new AbortController();
    const open = async () => {
      const file = await openAudio(bytes, { ...options, as: this.format, signal: life.signal });
      if (file.type === "mp3") return file.readable.getReader();
      throw notMp3(file.type);
    };
    let pcm: ReadableStreamDefaultReader<Uint8Array> | undefined;
    this.readable = new ReadableStream({
      async pull(controller) {
        try {
          const { done, value } = await (pcm ??= await open()).read();
          return done ? controller.close() : controller.enqueue(value);
        } catch (error) {
          life.abort(error);
          if (!(empty && ended)) throw error;
          controller.close();
        }
      },
      cancel: (reason) => bytes.locked ? life.abort(reason) : bytes.cancel(reason),
    }, { highWaterMark: 0 });
  }
}

function notMp3(type: AudioFile["type"]): AudioError {
  return new AudioError("unsupported", `this is ${type}, not MP3. Open it with openAudio.`);
}

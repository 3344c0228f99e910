import { ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkBytes, checkKeys } from "../core/checks.ts";
import { type Chunk, runStage, type Stage } from "../core/stream_shell.ts";
import { type AudioFormat, audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import { checkOpenOptions, type OpenAudioOptions, openWith } from "./open_audio.ts";

/** Options of {@linkcode Mp3DecoderStream}, as for {@linkcode openAudio}. */
export type Mp3DecoderOptions = Pick<OpenAudioOptions, "strict" | "onWarning">;

/**
 * Decodes MP3 bytes, cut anywhere, to PCM of any format. It skips tags, trims for gapless play and
 * can join a broadcast in mid-frame.
 *
 * It decodes only as it is read, so one write may hold a whole file. If more than 16 chunks are
 * left when the input ends, it keeps its decoder until they are read or canceled.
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
export class Mp3DecoderStream extends TransformStream<Uint8Array, Uint8Array<ArrayBuffer>> {
  /** The format of the output, which comes in chunks of whole frames. */
  readonly format: AudioFormat;

  /** `format` is what the output is converted to, whatever the MP3 holds. */
  constructor(format: AudioFormatInit, options: Mp3DecoderOptions = {}) {
    super();
    checkKeys("Mp3DecoderStream", options, ["strict", "onWarning"]);
    checkOpenOptions(options);
    this.format = audioFormat(format);
    runStage(this, () => mp3Stage({ ...options, as: this.format }));
  }
}

/** Reads what is written as a file that cannot seek. */
function mp3Stage(options: OpenAudioOptions): Stage<Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const bytes = writable.getWriter();
  const life = new AbortController();
  let pcm: ReadableStreamDefaultReader<Chunk> | undefined;
  let empty = true;
  const open = async () => {
    const settings = { ...options, followLists: false, signal: life.signal };
    const file = await openWith(readable, settings, { useFfmpeg: false });
    if (file.type === "mp3") return file.readable.getReader();
    throw new AudioError("unsupported", `this is ${file.type}, not MP3. Open it with openAudio.`);
  };
  return {
    push(chunk) {
      if (checkBytes("a chunk of MP3", chunk).length > 0) empty = false;
      return bytes.write(new Uint8Array(chunk));
    },
    async read() {
      try {
        return (await (pcm ??= await open()).read()).value ?? null;
      } catch (error) {
        // An empty file is an error, but an empty stream only ends.
        if (empty) return null;
        throw error;
      }
    },
    finish: () => void bytes.close().catch(ignore),
    close: () => life.abort(),
  };
}

import { checkKeys } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { audioFormat, type AudioFormatInit, type PcmChunk } from "../pcm/format.ts";
import { copyingTo } from "../format/muxer.ts";
import { checkTags, type TagsInit } from "../format/tags/tag_list.ts";
import { wavMuxer } from "../format/wav/wav_muxer.ts";

/** Options of {@linkcode WavEncoderStream}. */
export interface WavEncoderOptions {
  /** Written before the audio. */
  readonly tags?: TagsInit;
}

/**
 * Turns PCM, cut anywhere, into a WAV stream whose header says "read to the end". For a file with
 * true sizes, use {@linkcode saveAudio}.
 *
 * Throws `invalid-option`. If the PCM ends inside a frame, the readable side gives all whole frames
 * and then fails with `truncated`.
 *
 * @example
 * ```ts
 * import { WavEncoderStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const encoder = new WavEncoderStream({ sampleRate: 8000, channels: 1, sampleFormat: "s16" });
 * const wav = ReadableStream.from([new Int16Array(100)]).pipeThrough(encoder);
 * assert.equal((await new Response(wav).bytes()).length, 44 + 200);
 * ```
 */
export class WavEncoderStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** `format` is that of the PCM, and is stored as it is but for byte and channel order. */
  constructor(format: AudioFormatInit, options: WavEncoderOptions = {}) {
    super();
    checkKeys("WavEncoderStream", options, ["tags"]);
    const from = audioFormat(format);
    const settings = { tags: checkTags(options.tags), rewritable: false };
    runStage(this, (emit) => wavMuxer(from, from, settings, copyingTo(emit)));
  }
}

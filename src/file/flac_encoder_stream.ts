import { checkKeys } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { audioFormat, type AudioFormatInit, type PcmChunk } from "../pcm/format.ts";
import { copyingTo } from "../format/muxer.ts";
import { checkTags, type TagsInit } from "../format/tags/tag_list.ts";

/** Options of {@linkcode FlacEncoderStream}. */
export interface FlacEncoderOptions {
  /** Written before the audio. */
  readonly tags?: TagsInit;
}

/**
 * Turns PCM, cut anywhere, into a FLAC stream of unknown length. Integer samples are kept exactly,
 * and floats are rounded to 24 bits. For a file with its length and a checksum, use
 * {@linkcode saveAudio}.
 *
 * Throws `invalid-option`. Fails with `unsupported` for more than 8 channels, and `limit-exceeded`
 * for tags or a picture of 16 MiB. If the PCM ends inside a frame, the readable side gives all
 * whole frames and then fails with `truncated`.
 *
 * @example
 * ```ts
 * import { FlacEncoderStream, openAudio } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const samples = Int16Array.from({ length: 8000 }, (_, i) => 9000 * Math.sin(i / 5));
 * const encoder = new FlacEncoderStream({ sampleRate: 8000, channels: 1, sampleFormat: "s16" });
 * await using file = await openAudio(ReadableStream.from([samples]).pipeThrough(encoder));
 * assert.deepEqual(new Int16Array(await new Response(file.readable).arrayBuffer()), samples);
 * ```
 */
export class FlacEncoderStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** `format` is that of the PCM. */
  constructor(format: AudioFormatInit, options: FlacEncoderOptions = {}) {
    super();
    checkKeys("FlacEncoderStream", options, ["tags"]);
    const from = audioFormat(format);
    const settings = { tags: checkTags(options.tags), rewritable: false };
    runStage(this, async (emit) => {
      const { flacMuxer } = await import("./flac_muxer.ts");
      return flacMuxer(from, from, settings, copyingTo(emit));
    });
  }
}

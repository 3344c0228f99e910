import { checkKeys } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { checkSettings, type OpusEncoderSettings, SETTING_NAMES } from "../codec/opus/settings.ts";
import { audioFormat, type AudioFormatInit, type PcmChunk } from "../pcm/format.ts";
import { copyingTo } from "../format/muxer.ts";
import { checkOggOptions, type OggOptions } from "../format/ogg/ogg_muxer.ts";
import { opusMuxer } from "./opus_muxer.ts";

/** Options of {@linkcode OggOpusEncoderStream}. */
export interface OggOpusEncoderOptions extends OpusEncoderSettings, OggOptions {}

/**
 * Encodes PCM of any format, cut anywhere, as Ogg Opus of exactly its length, one page to a chunk.
 *
 * Throws `invalid-option`, and fails with `library-missing` or `unsupported` if no codec can do it.
 * If the PCM ends inside a frame, the readable side gives a whole file and then fails with
 * `truncated`.
 *
 * @example
 * ```ts
 * import { OggOpusEncoderStream, openAudio } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 44100, channels: 1, sampleFormat: "s16" } as const;
 * const ogg = ReadableStream.from([new Int16Array(44100)])
 *   .pipeThrough(new OggOpusEncoderStream(format, { bitrate: 32000, pageDelay: 100 }));
 * await using file = await openAudio(await new Response(ogg).bytes());
 * assert.equal(file.frames, 48000);
 * ```
 */
export class OggOpusEncoderStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** `format` is that of the PCM. */
  constructor(format: AudioFormatInit, options: OggOpusEncoderOptions = {}) {
    super();
    checkKeys("OggOpusEncoderStream", options, [...SETTING_NAMES, "tags", "pageDelay"]);
    const from = audioFormat(format);
    const { tags, pageDelay, ...opus } = options;
    const settings = {
      ...checkOggOptions({ tags, pageDelay }),
      opus: checkSettings(opus, from.channels),
    };
    runStage(this, (emit) => opusMuxer(from, from, settings, copyingTo(emit)));
  }
}

import { checkInteger, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { checkMapping, mappingOfFormat } from "../codec/opus/mapping.ts";
import { OPUS_RATE } from "../codec/opus/packet.ts";
import { audioFormat, MAX_CHANNELS } from "../pcm/format.ts";
import { copyingTo } from "../format/muxer.ts";
import { checkOggOptions, OggMuxer, type OggOptions } from "../format/ogg/ogg_muxer.ts";
import type { OpusHeader } from "../format/opus_header.ts";

/**
 * Options of {@linkcode OggOpusWriterStream}. Only `channels` is needed. `preSkip` is 312 by
 * default, the look-ahead of libopus, and `mapping` what our encoder gives so many channels.
 */
export interface OggOpusWriterOptions extends Partial<OpusHeader>, OggOptions {
  /** Channels in the decoded audio. */
  readonly channels: number;
  /** The exact length at 48 kHz, if known. What the packets hold beyond it is trimmed. */
  readonly frames?: number | null;
}

const HEADER_OPTIONS = ["channels", "preSkip", "inputSampleRate", "gainDb", "mapping"];

export function checkHeader(options: OggOpusWriterOptions): OpusHeader {
  const { channels, preSkip = 312, inputSampleRate = OPUS_RATE, gainDb = 0 } = options;
  checkInteger("channels", channels, 1, MAX_CHANNELS);
  const format = audioFormat({ sampleRate: OPUS_RATE, channels, sampleFormat: "s16" });
  const mapping = checkMapping(options.mapping ?? mappingOfFormat(format));
  if (mapping.table.length !== channels) {
    throw invalidOption("channels", `${mapping.table.length} for this mapping`, channels);
  }
  return {
    channels,
    mapping,
    preSkip: checkInteger("preSkip", preSkip, 0, 0xffff),
    inputSampleRate: checkInteger("inputSampleRate", inputSampleRate, 0, 0xffffffff),
    gainDb: checkNumber("gainDb", gainDb, -128, 32767 / 256),
  };
}

/**
 * Puts Opus packets, one to a chunk, into Ogg as they are. It needs no codec.
 *
 * Throws `invalid-option`, and fails with `corrupt` on a chunk that is not a packet.
 *
 * @example
 * ```ts
 * import { OggOpusWriterStream, openAudio } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const packets = Array.from({ length: 50 }, () => Uint8Array.of(0xf8, 0xff, 0xfe));
 * const ogg = ReadableStream.from(packets).pipeThrough(new OggOpusWriterStream({ channels: 2 }));
 * await using file = await openAudio(ogg);
 * assert.deepEqual(await Array.fromAsync(file.packets!), packets);
 * ```
 */
export class OggOpusWriterStream extends TransformStream<Uint8Array, Uint8Array<ArrayBuffer>> {
  /** To copy a file's packets, pass `{ ...file.opusHeader, frames: file.frames }`. */
  constructor(options: OggOpusWriterOptions) {
    super();
    const known = [...HEADER_OPTIONS, "frames", "tags", "pageDelay"];
    checkKeys("OggOpusWriterStream", options, known, "{ channels: 2 }");
    const header = checkHeader(options);
    const settings = checkOggOptions(options);
    const { frames = null } = options;
    if (frames !== null) checkInteger("frames", frames, 0, 2 ** 52);
    runStage(this, (emit) => {
      const muxer = new OggMuxer(header, settings, copyingTo(emit));
      muxer.endAt(frames ?? Infinity);
      return muxer;
    });
  }
}

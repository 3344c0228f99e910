/** OpusHead and OpusTags (RFC 7845). WebM carries the same OpusHead. */
import { AudioError } from "../core/errors.ts";
import { checkMapping, layoutOfMapping, type OpusMapping } from "../codec/opus/mapping.ts";
import {
  MAX_STREAM_BYTES,
  MIN_PACKET_FRAMES,
  OPUS_RATE,
  packetFrames,
} from "../codec/opus/packet.ts";
import type { CodecSetup } from "../codec/packet.ts";
import { audioFormat } from "../pcm/format.ts";
import { hasText, joinBytes, littleEndian, viewOf } from "../io/bytes.ts";
import type { Coding } from "./coding.ts";
import type { Tag } from "./tags/tag_list.ts";
import { buildComments, parseComments } from "./tags/vorbis_comments.ts";
import { checkClaims, type ReadContext, unreadable } from "./track.ts";

/** What a container tells a decoder about its Opus packets. */
export interface OpusHeader {
  /** Channels in the decoded audio. */
  readonly channels: number;
  /** Frames at 48 kHz to drop from the start: the encoder's look-ahead. */
  readonly preSkip: number;
  /** The rate of the encoder's input, as a note; 0 if unknown. Opus itself runs at 48 kHz. */
  readonly inputSampleRate: number;
  /** To apply when decoding, in dB. */
  readonly gainDb: number;
  /** How the streams in a packet become channels. */
  readonly mapping: OpusMapping;
}

export interface OpusSetup extends CodecSetup {
  readonly header: OpusHeader;
}

export function opusSetup(header: OpusHeader): OpusSetup {
  const { channels, mapping } = header;
  const layout = layoutOfMapping(channels, mapping.family);
  const format = audioFormat({ sampleRate: OPUS_RATE, channels, sampleFormat: "s16", layout });
  return { codec: "Opus", format, header };
}

export function opusCoding(header: OpusHeader): Coding {
  return {
    setup: opusSetup(header),
    preSkip: header.preSkip,
    maxPacketBytes: MAX_STREAM_BYTES * header.mapping.streams,
    stepFrames: MIN_PACKET_FRAMES,
    packetFrames,
  };
}

export const TAGS = "OpusTags";

/** The ambisonic family that has a matrix in place of the table. */
const PROJECTION_FAMILY = 3;

function parseMapping(bytes: Uint8Array, channels: number): OpusMapping {
  const [family, streams, coupledStreams] = bytes.subarray(18);
  const mapping = family === 0
    ? { family, streams: 1, coupledStreams: channels - 1, table: [0, 1].slice(0, channels) }
    : { family, streams, coupledStreams, table: [...bytes.subarray(21, 21 + channels)] };
  let cause;
  try {
    if (mapping.table.length === channels) return checkMapping(mapping);
  } catch (error) {
    cause = error;
  }
  const message = `the Opus header claims ${channels} channels, which its mapping cannot give.`;
  throw new AudioError("corrupt", message, { cause });
}

export function parseOpusHead(bytes: Uint8Array): OpusHeader {
  if (bytes.length < 19 || !hasText(bytes, 0, "OpusHead")) {
    throw new AudioError("corrupt", "the Opus header is incomplete, so the file is damaged.");
  }
  if (bytes[8] >= 16) throw unreadable(`Opus with a header of version ${bytes[8]}`);
  const view = viewOf(bytes);
  const channels = bytes[9];
  checkClaims("Opus", OPUS_RATE, channels);
  if (bytes[18] === PROJECTION_FAMILY) throw unreadable("ambisonic Opus with a demixing matrix");
  return {
    channels,
    preSkip: view.getUint16(10, true),
    inputSampleRate: view.getUint32(12, true),
    gainDb: view.getInt16(16, true) / 256,
    mapping: parseMapping(bytes, channels),
  };
}

export function buildOpusHead(header: OpusHeader): Uint8Array {
  const { channels, mapping } = header;
  const { family, streams, coupledStreams, table } = mapping;
  return joinBytes([
    "OpusHead",
    Uint8Array.of(1, channels),
    littleEndian(header.preSkip, 2),
    littleEndian(header.inputSampleRate, 4),
    littleEndian(Math.round(header.gainDb * 256), 2),
    Uint8Array.from(family === 0 ? [0] : [family, streams, coupledStreams, ...table]),
  ]);
}

export function opusTags(headers: readonly Uint8Array[], warn: ReadContext["warn"]): Tag[] {
  const packet = headers.find((packet) => hasText(packet, 0, TAGS));
  return packet ? parseComments(packet.subarray(TAGS.length), warn) : [];
}

/** ReplayGain is left out: players would add it to Opus's own gains (RFC 7845, section 5.2.1). */
export function buildOpusTags(tags: readonly Tag[]): Uint8Array {
  return joinBytes([TAGS, buildComments(tags.filter(([name]) => !/^replaygain_/i.test(name)))]);
}

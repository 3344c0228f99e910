/** FLAC's metadata blocks (RFC 9639, section 8), which Ogg, Matroska and MP4 carry as well. */
import { toBase64 } from "../../core/base64.ts";
import { AudioError } from "../../core/errors.ts";
import {
  type FlacSetup,
  parseFrameHeader,
  parseStreamInfo,
  STREAM_INFO_BYTES,
  type StreamInfo,
} from "../../codec/flac/packet.ts";
import { type AudioFormat, audioFormat } from "../../pcm/format.ts";
import { bigEndianValue } from "../../io/bytes.ts";
import { layoutOfMask } from "../channel_mask.ts";
import type { Coding } from "../coding.ts";
import { PICTURE, type Tag } from "../tags/tag_list.ts";
import { parseComments } from "../tags/vorbis_comments.ts";
import { checkClaims, type ReadContext } from "../track.ts";

export const BlockType = { streamInfo: 0, comments: 4, picture: 6 } as const;
export const BLOCK_HEADER_BYTES = 4;
export const LAST_BLOCK = 0x80;
export const MAX_BLOCKS = 10_000;
/** The most that a field of 24 bits can state, for a metadata block and for a frame alike. */
export const MAX_STATED_BYTES = 2 ** 24 - 1;
/** The comment that names the speakers where they are not the usual ones. */
export const MASK_TAG = "waveformatextensible_channel_mask";

const MIN_BITS = 4;
const SAMPLE_FORMATS = ["u8", "s16", "s24", "s32"] as const;

export interface MetadataBlock {
  readonly type: number;
  readonly body: Uint8Array;
}

export function parseBlockHeader(
  bytes: Uint8Array,
): { type: number; isLast: boolean; size: number } {
  const size = bigEndianValue(bytes.subarray(1, BLOCK_HEADER_BYTES));
  return { type: bytes[0] & ~LAST_BLOCK, isLast: bytes[0] >= LAST_BLOCK, size };
}

/** The blocks that stand one after another in `bytes`, each with its header. */
export function splitBlocks(bytes: Uint8Array): MetadataBlock[] {
  const blocks: MetadataBlock[] = [];
  for (let at = 0; at + BLOCK_HEADER_BYTES <= bytes.length && blocks.length < MAX_BLOCKS;) {
    const { type, size } = parseBlockHeader(bytes.subarray(at));
    at += BLOCK_HEADER_BYTES;
    blocks.push({ type, body: bytes.subarray(at, at += size) });
  }
  return blocks;
}

export function flacSetup(info: StreamInfo, layout?: AudioFormat["layout"]): FlacSetup {
  const { sampleRate, channels, bits } = info;
  checkClaims("FLAC", sampleRate, channels);
  if (bits < MIN_BITS) {
    throw new AudioError("corrupt", `the FLAC header claims ${bits}-bit samples; the least is 4.`);
  }
  const sampleFormat = SAMPLE_FORMATS[Math.ceil(bits / 8) - 1];
  return {
    codec: "FLAC",
    format: audioFormat({ sampleRate, channels, sampleFormat, layout }),
    info,
  };
}

export function parseMetadata(
  blocks: readonly MetadataBlock[],
  warn: ReadContext["warn"],
): { setup: FlacSetup; tags: Tag[] } {
  const bodies = (wanted: number) =>
    blocks.filter(({ type }) => type === wanted).map(({ body }) => body);
  const [streamInfo] = bodies(BlockType.streamInfo);
  if (!(streamInfo?.length >= STREAM_INFO_BYTES)) {
    throw new AudioError("corrupt", "the FLAC header has no whole STREAMINFO, so it is damaged.");
  }
  const info = parseStreamInfo(streamInfo);
  const comments = bodies(BlockType.comments).flatMap((body) => parseComments(body, warn));
  const pictures = bodies(BlockType.picture).map((body): Tag => [PICTURE, toBase64(body)]);
  // The mask becomes the layout. As a tag it would be false once the channels are mixed.
  const isMask = ([name]: Tag) => name.toLowerCase() === MASK_TAG;
  const mask = Number(comments.find(isMask)?.[1]);
  return {
    setup: flacSetup(info, Number.isInteger(mask) ? layoutOfMask(mask, info.channels) : undefined),
    tags: [...comments.filter((tag) => !isMask(tag)), ...pictures],
  };
}

export function flacCoding(setup: FlacSetup): Coding {
  const { info } = setup;
  return {
    setup,
    preSkip: 0,
    maxPacketBytes: MAX_STATED_BYTES,
    stepFrames: info.minBlockFrames === info.maxBlockFrames ? info.maxBlockFrames : undefined,
    packetFrames: (packet) => packet.length && (parseFrameHeader(packet, 0, info)?.frames ?? -1),
  };
}

/** Builds all that stands before the frames of a FLAC file. */
import { fromBase64 } from "../../core/base64.ts";
import { AudioError } from "../../core/errors.ts";
import { MAX_FLAC_CHANNELS } from "../../codec/flac/packet.ts";
import { type AudioFormat, sameLayout, type SampleFormat, usualLayout } from "../../pcm/format.ts";
import { bigEndian, joinBytes } from "../../io/bytes.ts";
import { maskOfLayout, storableFormat } from "../channel_mask.ts";
import { parsePicture } from "../tags/picture.ts";
import { PICTURE, type Tag } from "../tags/tag_list.ts";
import { buildComments } from "../tags/vorbis_comments.ts";
import { BlockType, LAST_BLOCK, MASK_TAG, MAX_STATED_BYTES } from "./metadata.ts";

/** FLAC holds integers only. These keep all of G.711, and the precision of a loud `f32`. */
const STORED_AS: Partial<Record<SampleFormat, SampleFormat>> = {
  mulaw: "s16",
  alaw: "s16",
  f32: "s24",
  f64: "s24",
};

/** The nearest format that FLAC can hold. */
export function flacFormat(format: AudioFormat): AudioFormat {
  if (format.channels > MAX_FLAC_CHANNELS) {
    throw new AudioError(
      "unsupported",
      `FLAC holds up to ${MAX_FLAC_CHANNELS} channels, not ${format.channels}. Write WAV, or ask ` +
        "for fewer channels.",
    );
  }
  const sampleFormat = STORED_AS[format.sampleFormat] ?? format.sampleFormat;
  return storableFormat({ ...format, sampleFormat });
}

function buildBlock(type: number, body: Uint8Array, isLast: boolean): Uint8Array[] {
  if (body.length > MAX_STATED_BYTES) {
    throw new AudioError(
      "limit-exceeded",
      `FLAC holds up to ${MAX_STATED_BYTES} bytes of tags, and as many for each picture, not ` +
        `${body.length}. Leave the largest out.`,
    );
  }
  return [Uint8Array.of(type | (isLast ? LAST_BLOCK : 0)), bigEndian(body.length, 3), body];
}

/** The blocks that follow STREAMINFO: the comments, and one for each picture. */
export function buildTagBlocks(
  tags: readonly Tag[],
  { layout, channels }: AudioFormat,
): Uint8Array {
  const isPicture = ([name, value]: Tag) => name === PICTURE && parsePicture(value) !== null;
  const pictures = tags.filter(isPicture);
  const comments = tags.filter((tag) => tag[0] !== MASK_TAG && !isPicture(tag));
  if (!sameLayout(layout, usualLayout(channels)) && (layout !== null || channels > 2)) {
    comments.push([MASK_TAG, `0x${maskOfLayout(layout).toString(16).toUpperCase()}`]);
  }
  return joinBytes([
    ...buildBlock(BlockType.comments, buildComments(comments), pictures.length === 0),
    ...pictures.flatMap(([, value], i) =>
      buildBlock(BlockType.picture, fromBase64(value), i === pictures.length - 1)
    ),
  ]);
}

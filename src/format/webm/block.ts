/** A Matroska block: one or more packets of one track. */
import { vintBytes, vintValue } from "./ebml.ts";

/** After the track number come a timestamp of two bytes and the flags. */
const FIELD_BYTES = 3;
const [UNLACED, FIXED] = [0, 2];
export const XIPH = 1;

export function trackOf(block: Uint8Array): number {
  return vintValue(block, 0, vintBytes(block[0]));
}

/** Relative to the block's cluster. */
export function timestampOf(block: Uint8Array): number {
  const at = vintBytes(block[0]);
  return (block[at] << 24 | block[at + 1] << 16) >> 16;
}

/** `null` if the sizes do not add up. */
export function packetsOf(block: Uint8Array): Uint8Array[] | null {
  const at = vintBytes(block[0]) + FIELD_BYTES;
  if (at >= block.length) return null;
  const lacing = block[at - 1] >> 1 & 3;
  return lacing === UNLACED ? [block.subarray(at)] : splitLace(block.subarray(at), lacing);
}

/** Cuts a count, sizes and packets apart. `null` if the sizes do not add up. */
export function splitLace(block: Uint8Array, lacing: number): Uint8Array[] | null {
  let at = 0;
  const count = block[at++] + 1;
  const sizes: number[] = [];
  while (sizes.length < count - 1) {
    let size = 0;
    if (lacing === FIXED) size = (block.length - at) / count;
    else if (lacing === XIPH) {
      for (; block[at] === 255; at++) size += 255;
      size += block[at++];
    } else {
      // Each size after the first is a signed step from the one before.
      const length = vintBytes(block[at]);
      size = vintValue(block, at, length);
      if (sizes.length > 0) size += sizes.at(-1)! - (2 ** (7 * length - 1) - 1);
      at += length;
    }
    if (!Number.isInteger(size) || size < 0) return null;
    sizes.push(size);
  }
  const packets = sizes.map((size) => block.subarray(at, at += size));
  return at <= block.length ? [...packets, block.subarray(at)] : null;
}

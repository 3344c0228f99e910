/** Where the sound of an AAC or AC-3 track ends. The encoder fills its last packet with padding. */
import { NO_BYTES } from "../../io/bytes.ts";
import { fieldAt, findBox, timeBytesOf, VERSION_BYTES } from "./boxes.ts";
import { gaplessTag } from "./metadata.ts";
import { tableDuration } from "./samples.ts";

/** The frames in a packet of AAC, AC-3 and HE-AAC. */
const PACKET_FRAMES = [1024, 1536, 2048];
/** The number of rows, and then the rows, follow the version of an `stts` or `elst` box. */
const ROWS_START = VERSION_BYTES + 4;

/** Ticks in a second, of the track and of the whole. */
interface Timescales {
  readonly timescale: number;
  readonly movieTimescale: number;
}

/** A recorder that stamps packets by its clock may state less time than their sound takes. */
function countsFrames(stbl: Uint8Array): boolean {
  const stts = findBox(stbl, "stts") ?? NO_BYTES;
  const rows = fieldAt(stts, VERSION_BYTES);
  const onlyLastDiffers = rows === 1 || (rows === 2 && fieldAt(stts, ROWS_START + 8) === 1);
  return onlyLastDiffers && PACKET_FRAMES.includes(fieldAt(stts, ROWS_START + 4));
}

/** In the track's ticks. `undefined` for a list that does more than trim the two ends. */
function editedLength(elst: Uint8Array, trackEnd: number, tick: number): number | undefined {
  const size = timeBytesOf(elst);
  const [length, from] = [ROWS_START, ROWS_START + size].map((at) => fieldAt(elst, at, size));
  if (fieldAt(elst, VERSION_BYTES) !== 1 || length === 0 || from >= trackEnd) return undefined;
  // An edit's length is rounded to the movie's ticks, while the track's own end is exact.
  const reachesEnd = from + (length + 1) * tick > trackEnd;
  return reachesEnd ? trackEnd - from : length * tick;
}

/** In the track's ticks. iTunes states the frames of look-ahead, of padding and of sound, in hex. */
function taggedLength(moov: Uint8Array, trackEnd: number): number | undefined {
  const fields = gaplessTag(moov)?.trim().split(/\s+/) ?? [];
  const [, lookAhead, padding, length] = fields.map((field) => parseInt(field, 16));
  // A tag that does not add up was copied from another encoding.
  return lookAhead + length + padding === trackEnd && length > 0 ? length : undefined;
}

/** The seconds of sound between look-ahead and padding, if a file with no fragments states them. */
export function unpaddedSeconds(
  moov: Uint8Array,
  trak: Uint8Array,
  { timescale, movieTimescale }: Timescales,
): number | undefined {
  const stbl = findBox(trak, "mdia", "minf", "stbl") ?? NO_BYTES;
  if (timescale === 0 || findBox(moov, "mvex") || !countsFrames(stbl)) return undefined;
  const trackEnd = tableDuration(stbl);
  const elst = findBox(trak, "edts", "elst");
  const ticks = elst
    ? editedLength(elst, trackEnd, timescale / movieTimescale)
    : taggedLength(moov, trackEnd);
  return ticks === undefined ? undefined : ticks / timescale;
}

/** Where a track's packets, which MP4 calls samples, lie: by the index's tables or a fragment's. */
import { NO_BYTES, viewOf } from "../../io/bytes.ts";
import { BLOCK_BYTES } from "../track.ts";
import { boxesOfType, fieldAt, findBox, timeBytesOf, VERSION_BYTES } from "./boxes.ts";

/** A packet. For PCM, it is a run of samples that lie side by side. */
export interface Sample {
  readonly offset: number;
  readonly size: number;
  /** In the track's ticks. */
  readonly duration: number;
  /** Whether it is the last in the index's tables. */
  readonly isLast?: boolean;
}

/** What a track's samples are where a fragment does not say. */
export interface SampleDefaults {
  readonly duration: number;
  readonly size: number;
}

/** Rows that are read in place. Only those whose bytes are there count. */
interface Table {
  readonly rows: number;
  cell(row: number, column?: number): number;
}

function tableOf(body: Uint8Array = NO_BYTES, columns = 1): Table {
  const view = viewOf(body);
  const start = VERSION_BYTES + 4;
  const room = Math.max(0, Math.floor((body.length - start) / (4 * columns)));
  return {
    rows: Math.min(fieldAt(body, VERSION_BYTES), room),
    cell: (row, column = 0) => view.getUint32(start + 4 * (row * columns + column)),
  };
}

function chunkOffsets(stbl: Uint8Array): Table {
  const long = findBox(stbl, "co64");
  if (!long) return tableOf(findBox(stbl, "stco"));
  const { rows, cell } = tableOf(long, 2);
  return { rows, cell: (row) => cell(row, 0) * 2 ** 32 + cell(row, 1) };
}

/** `fixed` is the size of every sample, or 0 if each has its own. */
function sampleSizes(stbl: Uint8Array): Table & { fixed: number } {
  const plain = findBox(stbl, "stsz");
  const body = plain ?? findBox(stbl, "stz2") ?? NO_BYTES;
  const fixed = plain ? fieldAt(body, VERSION_BYTES) : 0;
  const stated = fieldAt(body, 8);
  if (fixed > 0) return { fixed, rows: stated, cell: () => fixed };
  if (plain) return { fixed, ...tableOf(body.subarray(4)) };
  const [bits, cells] = [body[7], body.subarray(12)];
  const rows = [4, 8, 16].includes(bits) ? Math.floor(8 * cells.length / bits) : 0;
  const cell = (row: number) =>
    bits === 4
      ? cells[row >> 1] >> (row & 1 ? 0 : 4) & 15
      : fieldAt(cells, row * bits / 8, bits / 8);
  return { fixed, rows: Math.min(rows, stated), cell };
}

/** The length of all samples in the index's tables, in the track's ticks. */
export function tableDuration(stbl: Uint8Array): number {
  const { rows, cell } = tableOf(findBox(stbl, "stts"), 2);
  let ticks = 0;
  for (let row = 0; row < rows; row++) ticks += cell(row, 0) * cell(row, 1);
  return ticks;
}

/** How many samples the tables state, and how many of those they give a place. */
export function countSamples(stbl: Uint8Array): { stated: number; placed: number } {
  const stated = fieldAt(findBox(stbl, "stsz") ?? findBox(stbl, "stz2") ?? NO_BYTES, 8);
  let inChunks = 0;
  for (const [, count] of chunksOf(stbl)) inChunks += count;
  return { stated, placed: Math.min(inChunks, sampleSizes(stbl).rows) };
}

function* chunksOf(stbl: Uint8Array): Generator<[offset: number, count: number]> {
  const offsets = chunkOffsets(stbl);
  // Each row has the first chunk, counted from 1, that has this many samples.
  const groups = tableOf(findBox(stbl, "stsc"), 3);
  for (let chunk = 0, group = 0; chunk < offsets.rows && groups.rows > 0; chunk++) {
    while (group + 1 < groups.rows && groups.cell(group + 1) <= chunk + 1) group++;
    yield [offsets.cell(chunk), groups.cell(group, 1)];
  }
}

/** PCM has a sample for each frame, which would be far too many to handle one by one. */
function* pcmRuns(offset: number, bytes: number, frameBytes: number): Generator<Sample> {
  const most = BLOCK_BYTES - BLOCK_BYTES % frameBytes;
  for (let at = 0; at < bytes; at += most) {
    yield { offset: offset + at, size: Math.min(most, bytes - at), duration: 0 };
  }
}

/** `base` is where the file starts in the source. `frameBytes` is 0 for anything but PCM. */
export function* tableSamples(
  stbl: Uint8Array,
  base: number,
  frameBytes: number,
): Generator<Sample> {
  const sizes = sampleSizes(stbl);
  const times = tableOf(findBox(stbl, "stts"), 2);
  let [index, timeRow, timesLeft, duration] = [0, 0, 0, 0];
  for (const [start, stated] of chunksOf(stbl)) {
    const end = Math.min(index + stated, sizes.rows);
    let offset = base + start;
    if (frameBytes > 0) {
      // QuickTime states a size of 1 for a frame of any size.
      let bytes = sizes.fixed && (end - index) * Math.max(sizes.fixed, frameBytes);
      if (!sizes.fixed) { while (index < end) bytes += sizes.cell(index++); }
      index = end;
      yield* pcmRuns(offset, bytes, frameBytes);
    }
    for (; index < end; index++, timesLeft--) {
      for (; timesLeft === 0 && timeRow < times.rows; timeRow++) {
        [timesLeft, duration] = [times.cell(timeRow, 0), times.cell(timeRow, 1)];
      }
      const size = sizes.cell(index);
      if (size > 0) yield { offset, size, duration, isLast: index === sizes.rows - 1 };
      offset += size;
    }
  }
}

/** The optional fields of a box, whose flags say which are there. Each has a flag and a size. */
function optionalFields(
  body: Uint8Array,
  fields: readonly (readonly [flag: number, size: number])[],
): { values: (number | undefined)[]; end: number } {
  const flags = fieldAt(body, 0);
  let end = VERSION_BYTES + 4;
  const values = fields.map(([flag, size]) =>
    flags & flag ? fieldAt(body, (end += size) - size, size) : undefined
  );
  return { values, end };
}

/** Base offset, description, duration and size. */
const TRACK_FIELDS = [[0x1, 8], [0x2, 4], [0x8, 4], [0x10, 4]] as const;
const BASE_IS_FRAGMENT = 0x20000;
/** Offset, and the first sample's flags. */
const RUN_FIELDS = [[0x1, 4], [0x4, 4]] as const;
const HAS_DURATION = 0x100;
const HAS_SIZE = 0x200;
const SAMPLE_FIELDS = [HAS_DURATION, HAS_SIZE, 0x400, 0x800];

/** The samples of a `trun` box, which lie side by side. */
interface Run extends SampleDefaults {
  readonly trackId: number;
  readonly offset: number;
  readonly bytes: number;
  readonly count: number;
  /** A field of one sample, if the run has it. */
  field(index: number, flag: number): number | undefined;
}

function parseRun(trun: Uint8Array, rowsStart: number, defaults: SampleDefaults) {
  const view = viewOf(trun);
  const columns = SAMPLE_FIELDS.filter((flag) => fieldAt(trun, 0) & flag);
  const room = columns.length === 0
    ? Infinity
    : Math.max(0, Math.floor((trun.length - rowsStart) / (4 * columns.length)));
  const count = Math.min(fieldAt(trun, VERSION_BYTES), room);
  const field = (index: number, flag: number) => {
    const column = columns.indexOf(flag);
    return column < 0
      ? undefined
      : view.getUint32(rowsStart + 4 * (index * columns.length + column));
  };
  let bytes = columns.includes(HAS_SIZE) ? 0 : count * defaults.size;
  for (let i = 0; columns.includes(HAS_SIZE) && i < count; i++) bytes += field(i, HAS_SIZE)!;
  return { ...defaults, count, bytes, field };
}

export interface Fragment {
  /** The body of the `moof` box, and where that box starts. */
  readonly moof: Uint8Array;
  readonly offset: number;
  /** Where the file starts in the source. */
  readonly base: number;
}

/** The runs of every track, since one that states no offset starts where the last one ended. */
function* runsOf(
  fragment: Fragment,
  defaultsByTrack: ReadonlyMap<number, SampleDefaults>,
): Generator<Run> {
  let offset = fragment.offset;
  for (const traf of boxesOfType(fragment.moof, "traf")) {
    const tfhd = findBox(traf, "tfhd") ?? NO_BYTES;
    const trackId = fieldAt(tfhd, VERSION_BYTES);
    const usual = defaultsByTrack.get(trackId) ?? { duration: 0, size: 0 };
    const [stated, , duration = usual.duration, size = usual.size] =
      optionalFields(tfhd, TRACK_FIELDS).values;
    if (stated !== undefined) offset = fragment.base + stated;
    else if (fieldAt(tfhd, 0) & BASE_IS_FRAGMENT) offset = fragment.offset;
    const base = offset;
    for (const trun of boxesOfType(traf, "trun")) {
      const { values: [signedOffset], end } = optionalFields(trun, RUN_FIELDS);
      if (signedOffset !== undefined) offset = base + (signedOffset | 0);
      const run = parseRun(trun, end, { duration, size });
      yield { ...run, trackId, offset };
      offset += run.bytes;
    }
  }
}

export function* fragmentSamples(
  fragment: Fragment,
  trackId: number,
  defaultsByTrack: ReadonlyMap<number, SampleDefaults>,
  frameBytes: number,
): Generator<Sample> {
  for (const run of runsOf(fragment, defaultsByTrack)) {
    if (run.trackId !== trackId || run.bytes === 0) continue;
    if (frameBytes > 0) {
      yield* pcmRuns(run.offset, run.bytes, frameBytes);
      continue;
    }
    for (let index = 0, { offset } = run; index < run.count; index++) {
      const size = run.field(index, HAS_SIZE) ?? run.size;
      if (size > 0) {
        yield { offset, size, duration: run.field(index, HAS_DURATION) ?? run.duration };
      }
      offset += size;
    }
  }
}

/** When a track's first sample in a fragment is due, in the track's ticks. */
export function fragmentTime(moof: Uint8Array, trackId: number): number {
  for (const traf of boxesOfType(moof, "traf")) {
    if (fieldAt(findBox(traf, "tfhd") ?? NO_BYTES, VERSION_BYTES) !== trackId) continue;
    const tfdt = findBox(traf, "tfdt") ?? NO_BYTES;
    return fieldAt(tfdt, VERSION_BYTES, timeBytesOf(tfdt));
  }
  return 0;
}

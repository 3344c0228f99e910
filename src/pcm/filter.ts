/** The resampler's filters: which one suits a job, and their tables, which all resamplers share. */
import { workspace } from "./workspace.ts";

/** A Kaiser-windowed sinc, sampled in rows that each lie `1 / phases` of a frame after the last. */
export interface FilterShape {
  /** A multiple of 4. */
  readonly taps: number;
  /** The taps, and the zeros after them that the kernel for exact rows needs. */
  readonly rowLength: number;
  /** Where the response is -6 dB, in cycles an input frame. */
  readonly cutoff: number;
  /** The window's shape: more gives a deeper stop band and a wider slope. */
  readonly beta: number;
  readonly phases: number;
  /** Whether positions fall between rows. Otherwise there is a row for every position. */
  readonly blended: boolean;
}

/** Follows drift in one channel at the least cost. The voice kernels are written for this shape. */
export const VOICE_DRIFT: FilterShape = {
  taps: 16,
  rowLength: 16,
  cutoff: 0.5,
  beta: 8,
  phases: 128,
  blended: true,
};

/** Follows drift over the whole audible band. */
export const MUSIC_DRIFT: FilterShape = {
  taps: 32,
  rowLength: 32,
  cutoff: 0.5,
  beta: 8.2,
  phases: 32,
  blended: true,
};

/**
 * The length in frames of the lower rate, the window, and the distance from the cutoff to the stop
 * band in cycles over that length. They are the cheapest that keep 44.1 kHz audio to -120 dB up to
 * 19 kHz, with the stop band below -110 dB from 22.05 kHz on.
 */
const TAPS = 116;
const BETA = 12.6;
const HALF_SLOPE = 4;
/** With this many rows to a frame of the lower rate, a cubic through them errs by -135 dB. */
const BLENDED_PHASES = 64;
/** Enough for a row for every phase between any two of the usual rates. */
const MAX_EXACT_TABLE_TAPS = 128 * 1024;
/** Past this, the plain sums of the kernel for exact rows would round too coarsely. */
const MAX_EXACT_ROW_TAPS = 2048;

const wholeVectors = (floats: number) => Math.ceil(floats / 4) * 4;

/**
 * The filter for a change of rate. `ratio` is input frames to an output frame, and `phases` the
 * number of different positions between two input frames that output frames fall on.
 */
export function rateChangeShape(ratio: number, phases: number): FilterShape {
  const stretch = Math.max(1, ratio);
  const taps = wholeVectors(TAPS * stretch);
  // The slope ends at the lower Nyquist frequency, so that nothing folds back over it.
  const window = { taps, cutoff: 0.5 / stretch - HALF_SLOPE / taps, beta: BETA };
  if (phases * taps <= MAX_EXACT_TABLE_TAPS && taps <= MAX_EXACT_ROW_TAPS) {
    return { ...window, rowLength: taps + wholeVectors(4 * ratio), phases, blended: false };
  }
  return { ...window, rowLength: taps, phases: Math.ceil(BLENDED_PHASES / stretch), blended: true };
}

/** The tables now in the workspace. When it is full all leave, and those in use come back. */
const resident = new Map<string, FilterTable>();
let residentTaps = 0;

/** The taps of one shape. */
export class FilterTable {
  readonly #key: string;
  readonly #taps: Float32Array;
  #address = 0;

  /** The table of a shape, designed only if the workspace does not have it. */
  static of(shape: FilterShape): FilterTable {
    const key = Object.values(shape).join();
    return resident.get(key) ?? new FilterTable(key, shape);
  }

  private constructor(key: string, shape: FilterShape) {
    const { kernels, filters, spare } = workspace();
    const { taps, rowLength, cutoff, beta, phases } = shape;
    // The kernels reach one row back from phase 0, and a cubic two rows past the last phase.
    const rows = phases + (shape.blended ? 3 : 1);
    this.#key = key;
    const start = this.#moveIn(rows * rowLength);
    const table = filters.floats.subarray(start, start + rows * rowLength).fill(0);
    for (let i = 0; i < rows; i++) {
      // The row for phase `p` is that for `phases - p`, backwards.
      const mirror = phases + 2 - i;
      if (mirror < i) {
        table.copyWithin(i * rowLength, mirror * rowLength, mirror * rowLength + taps);
        table.subarray(i * rowLength, i * rowLength + taps).reverse();
      } else {
        const address = this.#address + i * rowLength * 4;
        kernels.designRow(address, spare.address, taps, (i - 1) / phases, cutoff, beta);
      }
    }
    this.#taps = table.slice();
  }

  /** Puts the table in the workspace if need be. The address holds until another table is used. */
  load(): number {
    if (this.#address !== 0) return this.#address;
    const twin = resident.get(this.#key);
    if (twin) return twin.#address;
    workspace().filters.floats.set(this.#taps, this.#moveIn(this.#taps.length));
    return this.#address;
  }

  /** Claims room for `length` taps, and returns the index of the first. */
  #moveIn(length: number): number {
    const { filters } = workspace();
    if (residentTaps + length > filters.floats.length) {
      for (const table of resident.values()) table.#address = 0;
      resident.clear();
      residentTaps = 0;
    }
    const start = residentTaps;
    residentTaps += length;
    resident.set(this.#key, this);
    this.#address = filters.address + start * 4;
    return start;
  }
}

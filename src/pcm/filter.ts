/** The resampler's filters: which one suits a job, and their tables, which all resamplers share. */
import { workspace } from "./workspace.ts";

/** A Kaiser-windowed sinc, sampled in rows that each lie `1 / phases` of a frame after the last. */
export interface FilterShape {
  /** A multiple of 16. */
  readonly taps: number;
  /** Where the response is -6 dB, in cycles an input frame. */
  readonly cutoff: number;
  /** The window's shape: more gives a deeper stop band and a wider slope. */
  readonly beta: number;
  readonly phases: number;
  /** Whether positions fall between rows. Blending then needs one more row before and two after. */
  readonly blended: boolean;
}

/** Follows drift in one channel at the least cost. The voice kernels are written for this shape. */
export const VOICE_DRIFT: FilterShape = {
  taps: 16,
  cutoff: 0.5,
  beta: 8,
  phases: 128,
  blended: true,
};

/** Follows drift over the whole audible band. */
export const MUSIC_DRIFT: FilterShape = {
  taps: 32,
  cutoff: 0.5,
  beta: 8.2,
  phases: 32,
  blended: true,
};

/** The length in frames of the lower rate. At 44.1 kHz half of it is just under 1.5 ms. */
const TAPS = 128;
/** Gives ripple and a stop band near -125 dB. */
const BETA = 12.8;
/** With this many rows to a frame of the lower rate, a cubic through them errs by -135 dB. */
const BLENDED_PHASES = 64;
/** Enough for a row for every phase between any two of the usual rates. */
const MAX_EXACT_TABLE_TAPS = 128 * 1024;

/**
 * The filter for a change of rate. `ratio` is input frames to an output frame, and `phases` the
 * number of different positions between two input frames that output frames fall on.
 */
export function rateChangeShape(ratio: number, phases: number): FilterShape {
  const stretch = Math.max(1, ratio);
  const taps = Math.ceil(TAPS * stretch / 16) * 16;
  // The slope ends at the lower Nyquist frequency, so that nothing folds back over it.
  const cutoff = 0.5 / stretch - Math.hypot(BETA, Math.PI) / (Math.PI * taps);
  const blended = phases * taps > MAX_EXACT_TABLE_TAPS;
  if (blended) phases = Math.ceil(BLENDED_PHASES / stretch);
  return { taps, cutoff, beta: BETA, phases, blended };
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

  private constructor(key: string, { taps, cutoff, beta, phases, blended }: FilterShape) {
    const { kernels, filters, row } = workspace();
    const rows = blended ? phases + 3 : phases;
    this.#key = key;
    const start = this.#moveIn(rows * taps);
    for (let i = 0; i < rows; i++) {
      const offset = (blended ? i - 1 : i) / phases;
      kernels.designRow(this.#address + i * taps * 4, row.address, taps, offset, cutoff, beta);
    }
    this.#taps = filters.floats.slice(start, start + rows * taps);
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

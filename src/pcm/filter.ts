/** The resampler's filters: which one suits a job, and their tables, which all resamplers share. */
import { PROTOTYPE, PROTOTYPE_TAPS } from "./prototype.ts";
import { workspace } from "./workspace.ts";

/** A Kaiser-windowed sinc. */
interface Kaiser {
  /** Where the response is -6 dB, in cycles an input frame. */
  readonly cutoff: number;
  /** The window's shape: more gives a deeper stop band and a wider slope. */
  readonly beta: number;
}

/**
 * `PROTOTYPE`, stretched over so many input frames. It keeps 44.1 kHz audio to -125 dB up to 19 kHz,
 * and is below -110 dB from the lower rate's Nyquist frequency on, so that nothing folds back.
 */
interface Stretched {
  readonly length: number;
}

/** A low-pass filter, sampled in rows that each lie `1 / phases` of a frame after the last. */
export interface FilterShape {
  /** A multiple of 4. */
  readonly taps: number;
  /** The taps, and the zeros after them that the kernel for exact rows needs. */
  readonly rowLength: number;
  readonly curve: Kaiser | Stretched;
  readonly phases: number;
  /** Whether positions fall between rows. Otherwise there is a row for every position. */
  readonly blended: boolean;
}

/**
 * Follows drift in one channel at the least cost. The voice kernels are written for this shape. It
 * holds back 8 frames, and at 48 kHz its error is below -72 dB up to 16 kHz.
 */
export const VOICE_DRIFT: FilterShape = {
  taps: 16,
  rowLength: 16,
  curve: { cutoff: 0.5, beta: 8 },
  phases: 128,
  blended: true,
};

/**
 * Follows drift over the whole audible band. It holds back 16 frames, and at 48 kHz its error is
 * below -76 dB up to 20 kHz.
 */
export const MUSIC_DRIFT: FilterShape = {
  taps: 32,
  rowLength: 32,
  curve: { cutoff: 0.5, beta: 8.2 },
  phases: 32,
  blended: true,
};

/** With this many rows to a frame of the lower rate, a cubic through them errs by -135 dB. */
const BLENDED_PHASES = 64;
/** Enough for a row for every phase between any two of the usual rates. */
const MAX_EXACT_TABLE_TAPS = 128 * 1024;
/** Past this, the plain sums of the kernel for exact rows would round too coarsely. */
const MAX_EXACT_ROW_TAPS = 2048;

const AMPLITUDES = Float64Array.from(PROTOTYPE);

const wholeVectors = (floats: number) => Math.ceil(floats / 4) * 4;

/**
 * The filter for a change of rate. `ratio` is input frames to an output frame, and `phases` the
 * number of different positions between two input frames that output frames fall on.
 */
export function rateChangeShape(ratio: number, phases: number): FilterShape {
  const stretch = Math.max(1, ratio);
  const length = PROTOTYPE_TAPS * stretch;
  const taps = wholeVectors(length);
  const window = { taps, curve: { length } };
  if (phases * taps <= MAX_EXACT_TABLE_TAPS && taps <= MAX_EXACT_ROW_TAPS) {
    return { ...window, rowLength: taps + wholeVectors(4 * ratio), phases, blended: false };
  }
  return { ...window, rowLength: taps, phases: Math.ceil(BLENDED_PHASES / stretch), blended: true };
}

function designRow({ taps, curve }: FilterShape, address: number, offset: number): void {
  const { kernels, spare } = workspace();
  if ("beta" in curve) {
    return kernels.designRow(address, spare.address, taps, offset, curve.cutoff, curve.beta);
  }
  spare.load(AMPLITUDES);
  const [amplitudes, scratch] = [spare.address, spare.address + AMPLITUDES.byteLength];
  const count = AMPLITUDES.length;
  kernels.designSeriesRow(address, scratch, taps, offset, curve.length, amplitudes, count);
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
    const key = JSON.stringify(shape);
    return resident.get(key) ?? new FilterTable(key, shape);
  }

  private constructor(key: string, shape: FilterShape) {
    const { filters } = workspace();
    const { taps, rowLength, phases } = shape;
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
        designRow(shape, this.#address + i * rowLength * 4, (i - 1) / phases);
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

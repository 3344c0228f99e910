/** Linear prediction: finds the weights that tell a sample from those before it. */

/** As in the default setting of `flac`. More gains under one percent on music. */
export const MAX_ORDER = 8;
/** The bits of a weight. */
export const PRECISION = 15;
const MAX_SHIFT = 15;
/** The format keeps a residual within 32 bits, and forbids the lowest such value. */
const MAX_RESIDUAL = 2 ** 31 - 1;

export interface Predictor {
  /** Integers, the first for the nearest sample. */
  readonly weights: readonly number[];
  /** The weighted sum is divided by two to this power. */
  readonly shift: number;
}

/** A Tukey window, whose edges fade over a quarter of the block each. */
export function makeWindow(frames: number): Float64Array {
  return Float64Array.from({ length: frames }, (_, i) => {
    const fade = Math.min(1, 4 * (Math.min(i, frames - 1 - i) + 0.5) / frames);
    return (1 - Math.cos(Math.PI * fade)) / 2;
  });
}

/** For lags 0 to 8. Local variables stand in for arrays, which makes it three times as fast. */
// deno-fmt-ignore
function autocorrelate(samples: Int32Array, window: Float64Array): number[] {
  let x1 = 0, x2 = 0, x3 = 0, x4 = 0, x5 = 0, x6 = 0, x7 = 0, x8 = 0;
  let r0 = 0, r1 = 0, r2 = 0, r3 = 0, r4 = 0, r5 = 0, r6 = 0, r7 = 0, r8 = 0;
  for (let i = 0; i < window.length; i++) {
    const x = samples[i] * window[i];
    r0 += x * x; r1 += x * x1; r2 += x * x2; r3 += x * x3; r4 += x * x4;
    r5 += x * x5; r6 += x * x6; r7 += x * x7; r8 += x * x8;
    x8 = x7; x7 = x6; x6 = x5; x5 = x4; x4 = x3; x3 = x2; x2 = x1; x1 = x;
  }
  return [r0, r1, r2, r3, r4, r5, r6, r7, r8];
}

/** Rounds weights to integers, and carries each one's error into the next. */
function quantize(exact: readonly number[]): Predictor {
  const limit = 2 ** (PRECISION - 1) - 1;
  const largest = Math.max(...exact.map(Math.abs), 0);
  const shift = Math.max(0, Math.min(MAX_SHIFT, Math.floor(Math.log2(limit / largest))));
  let error = 0;
  const weights = exact.map((weight) => {
    error += weight * 2 ** shift;
    const rounded = Math.max(-limit, Math.min(limit, Math.round(error)));
    error -= rounded;
    return rounded;
  });
  return { weights, shift };
}

/** Levinson's recursion, which stops at the order that promises the fewest bits. */
export function findPredictor(samples: Int32Array, window: Float64Array, bits: number): Predictor {
  const frames = window.length;
  const lags = autocorrelate(samples, window);
  let error = lags[0];
  const costOf = (order: number) =>
    frames * Math.max(0, Math.log2(error / frames) / 2) + order * (bits + PRECISION);
  let best = { weights: [] as number[], cost: costOf(0) };
  let weights: number[] = [];
  for (let order = 1; order <= MAX_ORDER && order < frames && error > 0; order++) {
    const predicted = weights.reduce((sum, weight, i) => sum + weight * lags[order - 1 - i], 0);
    const reflection = (lags[order] - predicted) / error;
    if (!(Math.abs(reflection) < 1)) break;
    weights = [...weights.map((w, i, all) => w - reflection * all[order - 2 - i]), reflection];
    error *= 1 - reflection * reflection;
    if (costOf(order) < best.cost) best = { weights, cost: costOf(order) };
  }
  return quantize(best.weights);
}

/**
 * Writes each sample's distance from its prediction, folded so that 0, -1, 1, -2 become 0, 1, 2, 3.
 * False if one is too large for the format. Doubles are exact here, as a sum has at most 50 bits.
 */
// deno-fmt-ignore
export function findResidual(
  samples: Int32Array,
  frames: number,
  { weights, shift }: Predictor,
  folded: Uint32Array,
): boolean {
  const scaled = new Float64Array(MAX_ORDER);
  weights.forEach((weight, i) => scaled[i] = weight / 2 ** shift);
  const w1 = scaled[0], w2 = scaled[1], w3 = scaled[2], w4 = scaled[3];
  const w5 = scaled[4], w6 = scaled[5], w7 = scaled[6], w8 = scaled[7];
  let x1 = 0, x2 = 0, x3 = 0, x4 = 0, x5 = 0, x6 = 0, x7 = 0, x8 = 0;
  for (let i = 0; i < frames; i++) {
    const x = samples[i];
    const sum = (w1 * x1 + w2 * x2 + w3 * x3 + w4 * x4) + (w5 * x5 + w6 * x6 + w7 * x7 + w8 * x8);
    const residual = x - Math.floor(sum);
    if (Math.abs(residual) > MAX_RESIDUAL && i >= weights.length) return false;
    folded[i] = residual << 1 ^ residual >> 31;
    x8 = x7; x7 = x6; x6 = x5; x5 = x4; x4 = x3; x3 = x2; x2 = x1; x1 = x;
  }
  // The first samples are stored as they are.
  folded.fill(0, 0, weights.length);
  return true;
}

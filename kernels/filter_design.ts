/** Designs low-pass filters. In JavaScript this would run cold, and hold up the first sound. */

/** Two values of the Bessel function I₀(2√q), by its power series. Good for q up to 40. */
function bessel(q: v128): v128 {
  let sum = f64x2.splat(1);
  let term = sum;
  for (let k: f64 = 1; k <= 19; k++) {
    term = f64x2.mul(term, f64x2.mul(q, f64x2.splat(1 / (k * k))));
    sum = f64x2.add(sum, term);
  }
  return sum;
}

/**
 * Writes the taps of a Kaiser-windowed sinc whose centre lies `offset` frames after tap
 * `taps / 2 - 1`, scaled to a sum of one. `cutoff` is in cycles a frame; `scratch` takes f64 taps.
 */
export function designRow(
  row: usize,
  scratch: usize,
  taps: usize,
  offset: f64,
  cutoff: f64,
  beta: f64,
): void {
  const half = f64(taps / 2);
  const omega = 2 * Math.PI * cutoff;
  const start = 1 - half - offset;
  const peak = f64x2.splat(beta * beta / 4);
  const curve = f64x2.splat(beta * beta / 4 / (half * half));
  // Each sine follows from the two before it.
  const twiceCosine = f64x2.splat(2 * Math.cos(2 * omega));
  let before = f64x2(Math.sin(omega * (start - 2)), Math.sin(omega * (start - 1)));
  let sine = f64x2(Math.sin(omega * start), Math.sin(omega * (start + 1)));
  let time = f64x2(start, start + 1);
  let sum = f64x2.splat(0);
  for (let i: usize = 0; i < taps; i += 2) {
    const atCentre = f64x2.lt(f64x2.abs(time), f64x2.splat(1e-9));
    const sinc = v128.bitselect(f64x2.splat(omega), f64x2.div(sine, time), atCentre);
    const tap = f64x2.mul(sinc, bessel(f64x2.sub(peak, f64x2.mul(curve, f64x2.mul(time, time)))));
    v128.store(scratch + i * 8, tap);
    sum = f64x2.add(sum, tap);
    const next = f64x2.sub(f64x2.mul(twiceCosine, sine), before);
    before = sine;
    sine = next;
    time = f64x2.add(time, f64x2.splat(2));
  }
  storeRow(row, scratch, taps, sum);
}

/**
 * The same for a filter that is a sum of cosines over `length` frames, and zero outside them. The
 * `count` f64 at `amplitudes` are for cosines of 0, 1, 2 and so on cycles.
 */
export function designSeriesRow(
  row: usize,
  scratch: usize,
  taps: usize,
  offset: f64,
  length: f64,
  amplitudes: usize,
  count: usize,
): void {
  const omega = 2 * Math.PI / length;
  let sum = f64x2.splat(0);
  for (let i: usize = 0; i < taps; i += 2) {
    const time = f64(i) + 1 - f64(taps / 2) - offset;
    const cosine = f64x2(Math.cos(omega * time), Math.cos(omega * (time + 1)));
    const twiceCosine = f64x2.add(cosine, cosine);
    // Clenshaw's recurrence sums all the cosines from the first alone.
    let last = f64x2.splat(0), beforeLast = last;
    for (let k = count; k > 0; k--) {
      const term = f64x2.sub(v128.load64_splat(amplitudes + (k - 1) * 8), beforeLast);
      beforeLast = last;
      last = f64x2.add(f64x2.mul(twiceCosine, last), term);
    }
    const isInside = f64x2.le(f64x2.abs(f64x2(time, time + 1)), f64x2.splat(length / 2));
    const tap = v128.and(f64x2.sub(last, f64x2.mul(cosine, beforeLast)), isInside);
    v128.store(scratch + i * 8, tap);
    sum = f64x2.add(sum, tap);
  }
  storeRow(row, scratch, taps, sum);
}

/** Rounds the f64 taps at `scratch` to f32, scaled from the two halves of `sum` to a sum of one. */
function storeRow(row: usize, scratch: usize, taps: usize, sum: v128): void {
  const scale = f64x2.splat(1 / (f64x2.extract_lane(sum, 0) + f64x2.extract_lane(sum, 1)));
  for (let i: usize = 0; i < taps; i += 2) {
    const tap = f64x2.mul(v128.load(scratch + i * 8), scale);
    v128.store64_lane(row + i * 4, f32x4.demote_f64x2_zero(tap), 0);
  }
}

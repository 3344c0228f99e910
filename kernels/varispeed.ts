/**
 * Plays interleaved f32 frames at any speed, for many sounds at once. Each output frame is the
 * product of the input with a row of taps that is blended from the two nearest rows of a table with
 * 64 phases. Output frame `i` reads the input from frame `offset + i * step` on.
 */

const PHASE_BITS = 6;
/** Positions have 32 bits after the point. */
const ONE_FRAME: f64 = 4294967296;

function rowAt(table: usize, rowBytes: usize, position: u64): usize {
  return table + usize((u32(position) >> (32 - PHASE_BITS)) + 1) * rowBytes;
}

/** How far a position lies from its row to the next. */
function shareAt(position: u64): v128 {
  const between = i32((u32(position) << PHASE_BITS) >> 1);
  return f32x4.splat(f32(between) * f32(2 / ONE_FRAME));
}

function tapsAt(address: usize, rowBytes: usize, share: v128): v128 {
  const early = v128.load(address);
  return f32x4.relaxed_madd(f32x4.sub(v128.load(address + rowBytes), early), share, early);
}

/** Two frames in each round, so that neither waits for its own sum. */
export function varispeedMono(
  source: usize,
  target: usize,
  frames: usize,
  offset: f64,
  step: f64,
  table: usize,
  rowBytes: usize,
): void {
  const stride = u64(step * ONE_FRAME);
  let first = u64(offset * ONE_FRAME);
  for (const end = target + frames * 4; target < end; target += 8, first += 2 * stride) {
    const second = first + stride;
    const inputA = source + usize(first >> 32) * 4, inputB = source + usize(second >> 32) * 4;
    const rowA = inline.always(rowAt(table, rowBytes, first));
    const rowB = inline.always(rowAt(table, rowBytes, second));
    const shareA = inline.always(shareAt(first)), shareB = inline.always(shareAt(second));
    let a = f32x4.splat(0), b = a;
    for (let at: usize = 0; at < rowBytes; at += 16) {
      const tapsA = inline.always(tapsAt(rowA + at, rowBytes, shareA));
      const tapsB = inline.always(tapsAt(rowB + at, rowBytes, shareB));
      a = f32x4.relaxed_madd(tapsA, v128.load(inputA + at), a);
      b = f32x4.relaxed_madd(tapsB, v128.load(inputB + at), b);
    }
    const halves = f32x4.add(
      v128.shuffle<f32>(a, b, 0, 4, 1, 5),
      v128.shuffle<f32>(a, b, 2, 6, 3, 7),
    );
    v128.store64_lane(target, f32x4.add(halves, v128.shuffle<f32>(halves, halves, 2, 3, 2, 3)), 0);
  }
}

export function varispeedStereo(
  source: usize,
  target: usize,
  frames: usize,
  offset: f64,
  step: f64,
  table: usize,
  rowBytes: usize,
): void {
  const stride = u64(step * ONE_FRAME);
  let position = u64(offset * ONE_FRAME);
  for (const end = target + frames * 8; target < end; target += 8, position += stride) {
    const input = source + usize(position >> 32) * 8;
    const row = inline.always(rowAt(table, rowBytes, position));
    const share = inline.always(shareAt(position));
    let low = f32x4.splat(0), high = low;
    for (let at: usize = 0; at < rowBytes; at += 16) {
      const taps = inline.always(tapsAt(row + at, rowBytes, share));
      const lowTaps = v128.shuffle<f32>(taps, taps, 0, 0, 1, 1);
      const highTaps = v128.shuffle<f32>(taps, taps, 2, 2, 3, 3);
      low = f32x4.relaxed_madd(lowTaps, v128.load(input + 2 * at), low);
      high = f32x4.relaxed_madd(highTaps, v128.load(input + 2 * at, 16), high);
    }
    const sums = f32x4.add(low, high);
    v128.store64_lane(target, f32x4.add(sums, v128.shuffle<f32>(sums, sums, 2, 3, 2, 3)), 0);
  }
}

/** Makes stereo of one or two channels. Each side's gain moves by its slope before each frame. */
export function panRamped(
  source: usize,
  channels: usize,
  target: usize,
  frames: usize,
  left: f32,
  right: f32,
  leftSlope: f32,
  rightSlope: f32,
): void {
  const start = f32x4(left, right, left, right);
  const slopes = f32x4(leftSlope, rightSlope, leftSlope, rightSlope);
  const two = f32x4.splat(2);
  let counts = f32x4(1, 1, 2, 2);
  for (const end = target + frames * 8; target < end; target += 16, source += 8 * channels) {
    let pair = v128.load(source);
    if (channels == 1) pair = v128.shuffle<f32>(pair, pair, 0, 0, 1, 1);
    v128.store(target, f32x4.mul(pair, f32x4.relaxed_madd(slopes, counts, start)));
    counts = f32x4.add(counts, two);
  }
}

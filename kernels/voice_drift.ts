/**
 * `resampleBlended` at the least cost, for one channel with 16 taps, 128 phases and a unit of 2³⁰.
 * It blends along a line between two rows.
 */

const ROW_BYTES: usize = 64;
/** The bits of a 32-bit fraction of a frame that lie between two rows. */
const BETWEEN_BITS = 25;
const SHARE_PER_UNIT: f32 = 1.0 / 33554432;

/** Adds neighbours: two sums from `a`, then two from `b`. */
function addPairs(a: v128, b: v128): v128 {
  return f32x4.add(v128.shuffle<f32>(a, b, 0, 2, 4, 6), v128.shuffle<f32>(a, b, 1, 3, 5, 7));
}

function rowOf(table: usize, fraction: u32): usize {
  return table + usize((fraction >> BETWEEN_BITS) + 1) * ROW_BYTES;
}

/** How far each of four fractions lies from its row to the next. */
function sharesOf(fractions: v128, perUnit: v128): v128 {
  const between = i32x4.shr_u(i32x4.shl(fractions, 32 - BETWEEN_BITS), 32 - BETWEEN_BITS);
  return f32x4.mul(f32x4.convert_i32x4_s(between), perUnit);
}

function blend(early: v128, late: v128, shares: v128): v128 {
  return f32x4.relaxed_madd(f32x4.sub(late, early), shares, early);
}

function partialSums(row: usize, x0: v128, x1: v128, x2: v128, x3: v128): v128 {
  let sums = f32x4.mul(x0, v128.load(row));
  sums = f32x4.relaxed_madd(x1, v128.load(row, 16), sums);
  sums = f32x4.relaxed_madd(x2, v128.load(row, 32), sums);
  return f32x4.relaxed_madd(x3, v128.load(row, 48), sums);
}

/** Two partial sums from each of the rows around `position`, which has 32 bits after the point. */
function bothRows(lane: usize, table: usize, position: u64): v128 {
  const at = lane + usize(position >> 32) * 4;
  const row = rowOf(table, u32(position));
  const x0 = v128.load(at), x1 = v128.load(at, 16), x2 = v128.load(at, 32), x3 = v128.load(at, 48);
  const early = inline.always(partialSums(row, x0, x1, x2, x3));
  const late = inline.always(partialSums(row + ROW_BYTES, x0, x1, x2, x3));
  return inline.always(addPairs(early, late));
}

export function resampleVoice(
  lane: usize,
  target: usize,
  frames: usize,
  phase: u32,
  stepFrames: u32,
  stepPhase: u32,
  table: usize,
): void {
  const step = (u64(stepFrames) << 32) + (u64(stepPhase) << 2);
  let position = u64(phase) << 2;
  const steps = i32x4.splat(i32(step));
  const perUnit = f32x4.splat(SHARE_PER_UNIT);
  let fractions = i32x4.add(i32x4.splat(i32(position)), i32x4.mul(steps, i32x4(0, 1, 2, 3)));
  for (const end = target + frames * 4; target < end; target += 16, position += step * 4) {
    const a = inline.always(bothRows(lane, table, position));
    const b = inline.always(bothRows(lane, table, position + step));
    const ab = inline.always(addPairs(a, b));
    const c = inline.always(bothRows(lane, table, position + step * 2));
    const d = inline.always(bothRows(lane, table, position + step * 3));
    const cd = inline.always(addPairs(c, d));
    const early = v128.shuffle<f32>(ab, cd, 0, 2, 4, 6);
    const late = v128.shuffle<f32>(ab, cd, 1, 3, 5, 7);
    v128.store(
      target,
      inline.always(blend(early, late, inline.always(sharesOf(fractions, perUnit)))),
    );
    fractions = i32x4.add(fractions, i32x4.shl(steps, 2));
  }
}

/** For a step of exactly one frame. One row, blended in `taps`, serves 32 frames at a time. */
export function delayVoice(
  lane: usize,
  target: usize,
  frames: usize,
  phase: u32,
  table: usize,
  taps: usize,
): void {
  const row = rowOf(table, phase << 2);
  const shares = sharesOf(i32x4.splat(phase << 2), f32x4.splat(SHARE_PER_UNIT));
  for (let at: usize = 0; at < ROW_BYTES; at += 16) {
    v128.store(taps + at, blend(v128.load(row + at), v128.load(row + at, ROW_BYTES), shares));
  }
  for (const end = target + frames * 4; target < end; target += 128, lane += 128) {
    let a = f32x4.splat(0), b = a, c = a, d = a, e = a, f = a, g = a, h = a;
    for (let at: usize = 0; at < ROW_BYTES; at += 4) {
      const tap = v128.load32_splat(taps + at);
      a = f32x4.relaxed_madd(tap, v128.load(lane + at), a);
      b = f32x4.relaxed_madd(tap, v128.load(lane + at, 16), b);
      c = f32x4.relaxed_madd(tap, v128.load(lane + at, 32), c);
      d = f32x4.relaxed_madd(tap, v128.load(lane + at, 48), d);
      e = f32x4.relaxed_madd(tap, v128.load(lane + at, 64), e);
      f = f32x4.relaxed_madd(tap, v128.load(lane + at, 80), f);
      g = f32x4.relaxed_madd(tap, v128.load(lane + at, 96), g);
      h = f32x4.relaxed_madd(tap, v128.load(lane + at, 112), h);
    }
    v128.store(target, a);
    v128.store(target, b, 16);
    v128.store(target, c, 32);
    v128.store(target, d, 48);
    v128.store(target, e, 64);
    v128.store(target, f, 80);
    v128.store(target, g, 96);
    v128.store(target, h, 112);
  }
}

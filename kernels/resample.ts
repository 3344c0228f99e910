/**
 * The resampler's inner loops. Input lies in lanes of one channel each. An output frame is the
 * product of a row of taps (a multiple of 16) with the input from some frame on; the row depends on
 * the phase, which counts `unit` to a frame. The order of each sum is fixed, so that the output does
 * not depend on where a call begins.
 */

/** Adds neighbours: two sums from `a`, then two from `b`. */
function addPairs(a: v128, b: v128): v128 {
  return f32x4.add(v128.shuffle<f32>(a, b, 0, 2, 4, 6), v128.shuffle<f32>(a, b, 1, 3, 5, 7));
}

function filterOne(lane: usize, row: usize, rowBytes: usize, target: usize): void {
  let a = f32x4.splat(0), b = a;
  for (const end = row + rowBytes; row < end; row += 64, lane += 64) {
    const p0 = f32x4.mul(v128.load(row), v128.load(lane));
    const p1 = f32x4.mul(v128.load(row, 16), v128.load(lane, 16));
    const p2 = f32x4.mul(v128.load(row, 32), v128.load(lane, 32));
    const p3 = f32x4.mul(v128.load(row, 48), v128.load(lane, 48));
    a = f32x4.add(a, f32x4.add(p0, p1));
    b = f32x4.add(b, f32x4.add(p2, p3));
  }
  const pairs = inline.always(addPairs(f32x4.add(a, b), a));
  v128.store32_lane(target, inline.always(addPairs(pairs, pairs)), 0);
}

function filterTwo(left: usize, right: usize, row: usize, rowBytes: usize, target: usize): void {
  let l = f32x4.splat(0), r = l;
  for (const end = row + rowBytes; row < end; row += 64, left += 64, right += 64) {
    const t0 = v128.load(row), t1 = v128.load(row, 16);
    const t2 = v128.load(row, 32), t3 = v128.load(row, 48);
    const l0 = f32x4.add(f32x4.mul(t0, v128.load(left)), f32x4.mul(t1, v128.load(left, 16)));
    const l1 = f32x4.add(f32x4.mul(t2, v128.load(left, 32)), f32x4.mul(t3, v128.load(left, 48)));
    const r0 = f32x4.add(f32x4.mul(t0, v128.load(right)), f32x4.mul(t1, v128.load(right, 16)));
    const r1 = f32x4.add(f32x4.mul(t2, v128.load(right, 32)), f32x4.mul(t3, v128.load(right, 48)));
    l = f32x4.add(l, f32x4.add(l0, l1));
    r = f32x4.add(r, f32x4.add(r0, r1));
  }
  const pairs = inline.always(addPairs(l, r));
  v128.store64_lane(target, inline.always(addPairs(pairs, pairs)), 0);
}

/** Writes the row that lies `position` rows after the second of a table, by a cubic through four. */
function blendRow(table: usize, rowBytes: usize, position: f64, row: usize): void {
  const x = f32(position - floor(position));
  const w0 = f32x4.splat(x * (x - 1) * (x - 2) * f32(-1.0 / 6));
  const w1 = f32x4.splat((x + 1) * (x - 1) * (x - 2) * 0.5);
  const w2 = f32x4.splat((x + 1) * x * (x - 2) * -0.5);
  const w3 = f32x4.splat((x + 1) * x * (x - 1) * f32(1.0 / 6));
  let at = table + usize(i32(position)) * rowBytes;
  for (const end = row + rowBytes; row < end; row += 16, at += 16) {
    const outer = f32x4.add(
      f32x4.mul(w0, v128.load(at)),
      f32x4.mul(w3, v128.load(at + rowBytes * 3)),
    );
    const inner = f32x4.add(
      f32x4.mul(w1, v128.load(at + rowBytes)),
      f32x4.mul(w2, v128.load(at + rowBytes * 2)),
    );
    v128.store(row, f32x4.add(outer, inner));
  }
}

/**
 * Filters one lane, or two if `right` is not 0, into frames that lie `stride` bytes apart. With
 * `phases` equal to `unit` the table has a row for every phase; otherwise rows are blended in
 * `blended`.
 */
export function resample(
  left: usize,
  right: usize,
  target: usize,
  stride: usize,
  frames: usize,
  phase: u32,
  stepFrames: u32,
  stepPhase: u32,
  unit: u32,
  table: usize,
  taps: usize,
  phases: u32,
  blended: usize,
): void {
  const rowBytes = taps * 4;
  const rowsPerPhase = f64(phases) / f64(unit);
  for (let at: usize = 0; frames > 0; frames--, target += stride) {
    let row = blended;
    if (phases == unit) row = table + usize(phase) * rowBytes;
    else blendRow(table, rowBytes, f64(phase) * rowsPerPhase, row);
    if (right) inline.always(filterTwo(left + at, right + at, row, rowBytes, target));
    else inline.always(filterOne(left + at, row, rowBytes, target));
    phase += stepPhase;
    const carry = u32(phase >= unit);
    phase -= unit & -carry;
    at += (stepFrames + carry) * 4;
  }
}

/** Four partial sums of 16 taps at `position`, in frames with 32 bits after the point. */
function voiceSums(lane: usize, table: usize, position: u64): v128 {
  const at = lane + usize(position >> 32) * 4;
  const row = table + ((u32(position) >> 25) + 1) * 64;
  const x0 = v128.load(at), x1 = v128.load(at, 16), x2 = v128.load(at, 32), x3 = v128.load(at, 48);
  const early = f32x4.add(
    f32x4.add(f32x4.mul(x0, v128.load(row)), f32x4.mul(x1, v128.load(row, 16))),
    f32x4.add(f32x4.mul(x2, v128.load(row, 32)), f32x4.mul(x3, v128.load(row, 48))),
  );
  const late = f32x4.add(
    f32x4.add(f32x4.mul(x0, v128.load(row, 64)), f32x4.mul(x1, v128.load(row, 80))),
    f32x4.add(f32x4.mul(x2, v128.load(row, 96)), f32x4.mul(x3, v128.load(row, 112))),
  );
  return inline.always(addPairs(early, late));
}

/**
 * `resample` for one channel, 16 taps, 128 phases and a unit of 2³⁰. It blends the results of two
 * rows along a line, four frames at a time.
 */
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
  let fractions = i32x4.add(i32x4.splat(i32(position)), i32x4.mul(steps, i32x4(0, 1, 2, 3)));
  for (const end = target + frames * 4; target < end; target += 16, position += step * 4) {
    const a = inline.always(voiceSums(lane, table, position));
    const b = inline.always(voiceSums(lane, table, position + step));
    const ab = inline.always(addPairs(a, b));
    const c = inline.always(voiceSums(lane, table, position + step * 2));
    const d = inline.always(voiceSums(lane, table, position + step * 3));
    const cd = inline.always(addPairs(c, d));
    const early = v128.shuffle<f32>(ab, cd, 0, 2, 4, 6);
    const late = v128.shuffle<f32>(ab, cd, 1, 3, 5, 7);
    const between = f32x4.convert_i32x4_s(v128.and(fractions, i32x4.splat((1 << 25) - 1)));
    const share = f32x4.mul(between, f32x4.splat(1.0 / 33554432.0));
    v128.store(target, f32x4.add(early, f32x4.mul(f32x4.sub(late, early), share)));
    fractions = i32x4.add(fractions, i32x4.shl(steps, 2));
  }
}

/** `resampleVoice` for a step of exactly one frame: a single row serves, 16 frames at a time. */
export function delayVoice(
  lane: usize,
  target: usize,
  frames: usize,
  phase: u32,
  table: usize,
  row: usize,
): void {
  blendRow(table, 64, f64(phase) / f64(1 << 23), row);
  for (const end = target + frames * 4; target < end; target += 64, lane += 64) {
    let a = f32x4.splat(0), b = a, c = a, d = a;
    for (let at: usize = 0; at < 64; at += 4) {
      const tap = v128.load32_splat(row + at);
      a = f32x4.add(a, f32x4.mul(tap, v128.load(lane + at)));
      b = f32x4.add(b, f32x4.mul(tap, v128.load(lane + at, 16)));
      c = f32x4.add(c, f32x4.mul(tap, v128.load(lane + at, 32)));
      d = f32x4.add(d, f32x4.mul(tap, v128.load(lane + at, 48)));
    }
    v128.store(target, a);
    v128.store(target, b, 16);
    v128.store(target, c, 32);
    v128.store(target, d, 48);
  }
}

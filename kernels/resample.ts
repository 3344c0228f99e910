/**
 * The resampler's inner loops. Input lies in lanes of one channel each. An output frame is the
 * product of a row of taps with the input from some frame on; the row depends on the phase, which
 * counts `unit` to a frame. A table has a row before that of phase 0. Every sum has a fixed order,
 * so that the output does not depend on where a call begins.
 *
 * Unless `paired`, only the left lane is written. Frames lie `stride` bytes apart in the target.
 */

/** `a * b + sum`, in one instruction where the processor has it. */
function madd(a: v128, b: v128, sum: v128): v128 {
  return f32x4.relaxed_madd(a, b, sum);
}

/** Totals two vectors of partial sums, in an order that a rotation of their lanes cannot change. */
function storeTotals(target: usize, left: v128, right: v128, paired: bool): void {
  const halves = f32x4.add(
    v128.shuffle<f32>(left, right, 0, 4, 1, 5),
    v128.shuffle<f32>(left, right, 2, 6, 3, 7),
  );
  const totals = f32x4.add(halves, v128.shuffle<f32>(halves, halves, 2, 3, 2, 3));
  // Adding zero turns -0, which padding may or may not have cleared, into 0.
  const frame = f32x4.add(totals, f32x4.splat(0));
  if (paired) v128.store64_lane(target, frame, 0);
  else v128.store32_lane(target, frame, 0);
}

/** The next phase. It has wrapped, and so passed one more frame, if it is below `stepPhase`. */
function advance(phase: u32, stepPhase: u32, unit: u32): u32 {
  const sum = phase + stepPhase;
  return select(sum - unit, sum, sum >= unit);
}

function bytesPassed(phase: u32, stepFrames: u32, stepPhase: u32): usize {
  return (stepFrames + u32(phase < stepPhase)) * 4;
}

/**
 * For a table with a row for every phase. Five frames share each load of input, which is what keeps
 * the multipliers busy: the rows of the later four are shifted to match, so each row ends in at
 * least as many zeros as four steps have frames.
 */
export function resampleExact(
  left: usize,
  right: usize,
  paired: bool,
  target: usize,
  stride: usize,
  frames: usize,
  phase: u32,
  stepFrames: u32,
  stepPhase: u32,
  unit: u32,
  table: usize,
  rowBytes: usize,
): void {
  table += rowBytes;
  for (const end = target + frames * stride; target < end; target += stride * 5) {
    const phase1 = advance(phase, stepPhase, unit);
    const phase2 = advance(phase1, stepPhase, unit);
    const phase3 = advance(phase2, stepPhase, unit);
    const phase4 = advance(phase3, stepPhase, unit);
    const row0 = table + usize(phase) * rowBytes;
    let shift = bytesPassed(phase1, stepFrames, stepPhase);
    const row1 = table + usize(phase1) * rowBytes - shift;
    shift += bytesPassed(phase2, stepFrames, stepPhase);
    const row2 = table + usize(phase2) * rowBytes - shift;
    shift += bytesPassed(phase3, stepFrames, stepPhase);
    const row3 = table + usize(phase3) * rowBytes - shift;
    shift += bytesPassed(phase4, stepFrames, stepPhase);
    const row4 = table + usize(phase4) * rowBytes - shift;
    phase = advance(phase4, stepPhase, unit);
    shift += bytesPassed(phase, stepFrames, stepPhase);

    let l0 = f32x4.splat(0), l1 = l0, l2 = l0, l3 = l0, l4 = l0;
    let r0 = l0, r1 = l0, r2 = l0, r3 = l0, r4 = l0;
    let l: v128, r: v128, t: v128;
    // Unrolled, since each address costs an instruction and each offset none. The exits also keep
    // the optimiser from moving all the loads to the top, where they would not fit the registers.
    // deno-fmt-ignore
    for (let at: usize = 0, rest = rowBytes; rest > 0; at += 96, rest -= 96) {
      l = v128.load(left + at, 0); r = v128.load(right + at, 0);
      t = v128.load(row0 + at, 0); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 0); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 0); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 0); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 0); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
      if (rest == 16) break;
      l = v128.load(left + at, 16); r = v128.load(right + at, 16);
      t = v128.load(row0 + at, 16); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 16); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 16); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 16); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 16); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
      if (rest == 32) break;
      l = v128.load(left + at, 32); r = v128.load(right + at, 32);
      t = v128.load(row0 + at, 32); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 32); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 32); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 32); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 32); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
      if (rest == 48) break;
      l = v128.load(left + at, 48); r = v128.load(right + at, 48);
      t = v128.load(row0 + at, 48); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 48); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 48); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 48); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 48); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
      if (rest == 64) break;
      l = v128.load(left + at, 64); r = v128.load(right + at, 64);
      t = v128.load(row0 + at, 64); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 64); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 64); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 64); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 64); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
      if (rest == 80) break;
      l = v128.load(left + at, 80); r = v128.load(right + at, 80);
      t = v128.load(row0 + at, 80); l0 = madd(l, t, l0); r0 = madd(r, t, r0);
      t = v128.load(row1 + at, 80); l1 = madd(l, t, l1); r1 = madd(r, t, r1);
      t = v128.load(row2 + at, 80); l2 = madd(l, t, l2); r2 = madd(r, t, r2);
      t = v128.load(row3 + at, 80); l3 = madd(l, t, l3); r3 = madd(r, t, r3);
      t = v128.load(row4 + at, 80); l4 = madd(l, t, l4); r4 = madd(r, t, r4);
    }
    inline.always(storeTotals(target, l0, r0, paired));
    inline.always(storeTotals(target + stride, l1, r1, paired));
    inline.always(storeTotals(target + stride * 2, l2, r2, paired));
    inline.always(storeTotals(target + stride * 3, l3, r3, paired));
    inline.always(storeTotals(target + stride * 4, l4, r4, paired));
    left += shift;
    right += shift;
  }
}

/** Partial sums start anew this often, or in a long filter their rounding errors would be heard. */
const RUN_BYTES: usize = 512;

/** For a table of `phases + 3` rows: taps come from a cubic through the four nearest rows. */
export function resampleBlended(
  left: usize,
  right: usize,
  paired: bool,
  target: usize,
  stride: usize,
  frames: usize,
  phase: u32,
  stepFrames: u32,
  stepPhase: u32,
  unit: u32,
  table: usize,
  rowBytes: usize,
  phases: u32,
): void {
  const rowsPerPhase = f64(phases) / f64(unit);
  for (; frames > 0; frames--, target += stride) {
    const position = f64(phase) * rowsPerPhase;
    const x = f32(position - floor(position));
    const w0 = f32x4.splat(x * (x - 1) * (x - 2) * f32(-1.0 / 6));
    const w2 = f32x4.splat((x + 1) * x * (x - 2) * -0.5);
    const w3 = f32x4.splat((x + 1) * x * (x - 1) * f32(1.0 / 6));
    const w1 = f32x4.splat((x + 1) * (x - 1) * (x - 2) * 0.5);
    const row0 = table + usize(i32(position)) * rowBytes;
    const row1 = row0 + rowBytes, row2 = row1 + rowBytes, row3 = row2 + rowBytes;
    let leftSum = f32x4.splat(0), rightSum = leftSum;
    for (let at: usize = 0; at < rowBytes;) {
      let l = f32x4.splat(0), r = l;
      for (const end = min(at + RUN_BYTES, rowBytes); at < end; at += 16) {
        let taps = f32x4.mul(w0, v128.load(row0 + at));
        taps = madd(w3, v128.load(row3 + at), taps);
        taps = madd(w2, v128.load(row2 + at), taps);
        taps = madd(w1, v128.load(row1 + at), taps);
        l = madd(taps, v128.load(left + at), l);
        r = madd(taps, v128.load(right + at), r);
      }
      leftSum = f32x4.add(leftSum, l);
      rightSum = f32x4.add(rightSum, r);
    }
    inline.always(storeTotals(target, leftSum, rightSum, paired));
    phase = advance(phase, stepPhase, unit);
    const shift = bytesPassed(phase, stepFrames, stepPhase);
    left += shift;
    right += shift;
  }
}

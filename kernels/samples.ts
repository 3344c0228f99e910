/**
 * Converts between sample formats, little-endian. Full scale is a power of two, so integers survive
 * a trip through floats. Floats round to the nearest integer, ties to even; NaN becomes 0.
 */

function toFloats(integers: v128, fullScale: f32): v128 {
  return f32x4.mul(f32x4.convert_i32x4_s(integers), f32x4.splat(1 / fullScale));
}

/**
 * Four integers from -fullScale to +fullScale, for up to 16 bits. Adding 1.5 × 2²³ steps leaves the
 * rounded count of steps in the low bits of a float, which is cheaper than a conversion.
 */
function toSmallIntegers(floats: v128, fullScale: f32): v128 {
  const numbers = v128.and(floats, f32x4.eq(floats, floats));
  const clipped = f32x4.pmin(f32x4.splat(1), f32x4.pmax(f32x4.splat(-1), numbers));
  const bias = f32x4.splat(12582912 / fullScale);
  return i32x4.sub(f32x4.add(clipped, bias), bias);
}

function eightIntegers(source: usize, fullScale: f32): v128 {
  return i16x8.narrow_i32x4_s(
    inline.always(toSmallIntegers(v128.load(source), fullScale)),
    inline.always(toSmallIntegers(v128.load(source, 16), fullScale)),
  );
}

function toLargeIntegers(floats: v128, fullScale: f32): v128 {
  return i32x4.trunc_sat_f32x4_s(f32x4.nearest(f32x4.mul(floats, f32x4.splat(fullScale))));
}

export function u8ToF32(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 4) {
    const bytes = i32x4.extend_low_i16x8_u(v128.load8x8_u(source + i));
    v128.store(target + i * 4, inline.always(toFloats(i32x4.sub(bytes, i32x4.splat(128)), 128)));
  }
}

export function f32ToU8(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 8) {
    const words = i16x8.add(inline.always(eightIntegers(source + i * 4, 128)), i16x8.splat(128));
    v128.store64_lane(target + i, i8x16.narrow_i16x8_u(words, words), 0);
  }
}

/** The low 16 bits of the float 256 count in steps of 2⁻¹⁵, so no conversion is needed. */
export function s16ToF32(source: usize, target: usize, samples: usize): void {
  const highOf256 = i16x8.splat(0x4380);
  const zero = f32x4.splat(257);
  for (const end = source + samples * 2; source < end; source += 16, target += 32) {
    const unsigned = v128.xor(v128.load(source), i16x8.splat(-32768));
    const first = v128.shuffle<i16>(unsigned, highOf256, 0, 8, 1, 9, 2, 10, 3, 11);
    const second = v128.shuffle<i16>(unsigned, highOf256, 4, 12, 5, 13, 6, 14, 7, 15);
    v128.store(target, f32x4.sub(first, zero));
    v128.store(target, f32x4.sub(second, zero), 16);
  }
}

export function f32ToS16(source: usize, target: usize, samples: usize): void {
  for (const end = source + samples * 4; source < end; source += 32, target += 16) {
    v128.store(target, inline.always(eightIntegers(source, 32768)));
  }
}

export function s24ToF32(source: usize, target: usize, samples: usize): void {
  const toHighBytes = i8x16(-1, 0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11);
  for (let i: usize = 0; i < samples; i += 4) {
    const integers = i8x16.swizzle(v128.load(source + i * 3), toHighBytes);
    v128.store(target + i * 4, inline.always(toFloats(integers, 2147483648)));
  }
}

export function f32ToS24(source: usize, target: usize, samples: usize): void {
  const pack = i8x16(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1);
  for (let i: usize = 0; i < samples; i += 4) {
    const integers = inline.always(toLargeIntegers(v128.load(source + i * 4), 8388608));
    const clipped = i32x4.min_s(i32x4.max_s(integers, i32x4.splat(-8388608)), i32x4.splat(8388607));
    v128.store(target + i * 3, i8x16.swizzle(clipped, pack));
  }
}

export function s32ToF32(source: usize, target: usize, samples: usize): void {
  for (let at: usize = 0; at < samples * 4; at += 16) {
    v128.store(target + at, inline.always(toFloats(v128.load(source + at), 2147483648)));
  }
}

export function f32ToS32(source: usize, target: usize, samples: usize): void {
  for (let at: usize = 0; at < samples * 4; at += 16) {
    v128.store(target + at, inline.always(toLargeIntegers(v128.load(source + at), 2147483648)));
  }
}

export function f64ToF32(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 2) {
    v128.store64_lane(target + i * 4, f32x4.demote_f64x2_zero(v128.load(source + i * 8)), 0);
  }
}

export function f32ToF64(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 2) {
    v128.store(target + i * 8, f64x2.promote_low_f32x4(v128.load64_zero(source + i * 4)));
  }
}

export function s32ToF64(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 2) {
    const integers = f64x2.convert_low_i32x4_s(v128.load64_zero(source + i * 4));
    v128.store(target + i * 8, f64x2.mul(integers, f64x2.splat(1.0 / 2147483648.0)));
  }
}

export function f64ToS32(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i += 2) {
    const steps = f64x2.nearest(f64x2.mul(v128.load(source + i * 8), f64x2.splat(2147483648.0)));
    v128.store64_lane(target + i * 4, i32x4.trunc_sat_f64x2_s_zero(steps), 0);
  }
}

/** Narrows to floats that lie on the grid of an integer format, so that rounding happens once. */
export function f64ToGrid(source: usize, target: usize, samples: usize, fullScale: f64): void {
  for (let i: usize = 0; i < samples; i += 2) {
    const steps = f64x2.nearest(f64x2.mul(v128.load(source + i * 8), f64x2.splat(fullScale)));
    const floats = f32x4.demote_f64x2_zero(f64x2.mul(steps, f64x2.splat(1 / fullScale)));
    v128.store64_lane(target + i * 4, floats, 0);
  }
}

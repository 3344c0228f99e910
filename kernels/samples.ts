/**
 * Converts between sample formats, little-endian. Full scale is a power of two, so integers survive
 * a trip through floats. Floats round to the nearest integer, ties to even; NaN becomes 0.
 * Constants are made ahead of the loops, because V8 does not move them out.
 */

/**
 * Four integers from -1 to +1 times full scale, for up to 16 bits. Adding a `bias` of 1.5 × 2²³
 * steps leaves the rounded count of steps in a float's low bits, which is cheaper than converting.
 */
function toSmallIntegers(floats: v128, least: v128, most: v128, bias: v128): v128 {
  const numbers = v128.and(floats, f32x4.eq(floats, floats));
  return i32x4.sub(f32x4.add(f32x4.pmin(f32x4.pmax(numbers, least), most), bias), bias);
}

function eightIntegers(source: usize, least: v128, most: v128, bias: v128): v128 {
  return i16x8.narrow_i32x4_s(
    inline.always(toSmallIntegers(v128.load(source), least, most, bias)),
    inline.always(toSmallIntegers(v128.load(source, 16), least, most, bias)),
  );
}

function toLargeIntegers(floats: v128, fullScale: v128): v128 {
  return i32x4.trunc_sat_f32x4_s(f32x4.nearest(f32x4.mul(floats, fullScale)));
}

function toFloats(integers: v128, step: v128): v128 {
  return f32x4.mul(f32x4.convert_i32x4_s(integers), step);
}

export function u8ToF32(source: usize, target: usize, samples: usize): void {
  const zero = i32x4.splat(128), step = f32x4.splat(1.0 / 128);
  for (let i: usize = 0; i < samples; i += 4) {
    const bytes = i32x4.extend_low_i16x8_u(v128.load8x8_u(source + i));
    v128.store(target + i * 4, toFloats(i32x4.sub(bytes, zero), step));
  }
}

export function f32ToU8(source: usize, target: usize, samples: usize): void {
  const least = f32x4.splat(-1), most = f32x4.splat(1), bias = f32x4.splat(1.5 * 65536);
  const zero = i16x8.splat(128);
  for (let i: usize = 0; i < samples; i += 8) {
    const words = i16x8.add(inline.always(eightIntegers(source + i * 4, least, most, bias)), zero);
    v128.store64_lane(target + i, i8x16.narrow_i16x8_u(words, words), 0);
  }
}

/** The low 16 bits of the float 256 count in steps of 2⁻¹⁵, so no conversion is needed. */
function eightFloats(words: v128, target: usize, highOf256: v128, zero: v128): void {
  const first = v128.shuffle<i16>(words, highOf256, 0, 8, 1, 9, 2, 10, 3, 11);
  const second = v128.shuffle<i16>(words, highOf256, 4, 12, 5, 13, 6, 14, 7, 15);
  v128.store(target, f32x4.sub(first, zero));
  v128.store(target, f32x4.sub(second, zero), 16);
}

export function s16ToF32(source: usize, target: usize, samples: usize): void {
  const sign = i16x8.splat(-32768), high = i16x8.splat(0x4380), zero = f32x4.splat(257);
  for (const end = source + samples * 2; source < end; source += 32, target += 64) {
    inline.always(eightFloats(v128.xor(v128.load(source), sign), target, high, zero));
    inline.always(eightFloats(v128.xor(v128.load(source, 16), sign), target + 32, high, zero));
  }
}

export function f32ToS16(source: usize, target: usize, samples: usize): void {
  const least = f32x4.splat(-1), most = f32x4.splat(1), bias = f32x4.splat(1.5 * 256);
  for (const end = source + samples * 4; source < end; source += 32, target += 16) {
    v128.store(target, inline.always(eightIntegers(source, least, most, bias)));
  }
}

export function s24ToF32(source: usize, target: usize, samples: usize): void {
  const toHighBytes = i8x16(-1, 0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11);
  const step = f32x4.splat(1.0 / 2147483648.0);
  for (let i: usize = 0; i < samples; i += 4) {
    const integers = i8x16.swizzle(v128.load(source + i * 3), toHighBytes);
    v128.store(target + i * 4, toFloats(integers, step));
  }
}

export function f32ToS24(source: usize, target: usize, samples: usize): void {
  const pack = i8x16(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1);
  const fullScale = f32x4.splat(8388608);
  const least = i32x4.splat(-8388608), most = i32x4.splat(8388607);
  for (let i: usize = 0; i < samples; i += 4) {
    const integers = toLargeIntegers(v128.load(source + i * 4), fullScale);
    const clipped = i32x4.min_s(i32x4.max_s(integers, least), most);
    v128.store(target + i * 3, i8x16.swizzle(clipped, pack));
  }
}

export function s32ToF32(source: usize, target: usize, samples: usize): void {
  const step = f32x4.splat(1.0 / 2147483648.0);
  for (let at: usize = 0; at < samples * 4; at += 16) {
    v128.store(target + at, toFloats(v128.load(source + at), step));
  }
}

export function f32ToS32(source: usize, target: usize, samples: usize): void {
  const fullScale = f32x4.splat(2147483648.0);
  for (let at: usize = 0; at < samples * 4; at += 16) {
    v128.store(target + at, toLargeIntegers(v128.load(source + at), fullScale));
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

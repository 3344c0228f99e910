/**
 * G.711 µ-law and A-law, to and from s16. A code is a sign, one of 8 segments and one of 16 levels.
 * From segment to segment the distance between levels doubles.
 */

const MULAW_BIAS = 132;

/** The centre of the interval of a level, in a segment that starts at `128 << segment`. */
function centre(code: i32): i32 {
  return (((code & 15) << 3) + 132) << ((code >> 4) & 7);
}

/**
 * The code whose centre is nearest. The lowest sliver of a segment is nearer to the last level of
 * the segment below, when that one (`finest` or above) has closer levels.
 */
function nearestCode(magnitude: i32, finest: i32): i32 {
  const segment = 24 - clz(magnitude);
  const aboveStart = magnitude - (128 << segment);
  const code = (segment << 4) + (aboveStart >> (segment + 3));
  return min(127, code - i32(segment > finest && aboveStart < 1 << segment));
}

export function mulawToS16(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i++) {
    const code = ~i32(load<u8>(source + i));
    const magnitude = inline.always(centre(code)) - MULAW_BIAS;
    store<i16>(target + i * 2, select(-magnitude, magnitude, code & 128));
  }
}

export function s16ToMulaw(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i++) {
    const sample = i32(load<i16>(source + i * 2)) & ~3;
    const code = inline.always(nearestCode(abs(sample) + MULAW_BIAS, 0));
    store<u8>(target + i, code ^ select(0x7f, 0xff, sample < 0));
  }
}

export function alawToS16(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i++) {
    const code = i32(load<u8>(source + i)) ^ 0x55;
    const magnitude = select(inline.always(centre(code)), ((code & 15) << 4) + 8, code & 0x70);
    store<i16>(target + i * 2, select(magnitude, -magnitude, code & 128));
  }
}

export function s16ToAlaw(source: usize, target: usize, samples: usize): void {
  for (let i: usize = 0; i < samples; i++) {
    const sample = i32(load<i16>(source + i * 2)) & ~3;
    const magnitude = abs(sample);
    const code = magnitude < 256 ? magnitude >> 4 : inline.always(nearestCode(magnitude, 1));
    store<u8>(target + i, code ^ select(0x55, 0xd5, sample < 0));
  }
}

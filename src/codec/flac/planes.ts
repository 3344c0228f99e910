/**
 * FLAC codes each channel by itself, as signed integers. These move samples between that and PCM
 * of the fewest bytes that hold them: `u8`, `s16`, `s24` or `s32`, lowest byte first.
 */

/** Most music is 16-bit stereo, for which one store takes both channels. */
function pairUp(left: Int32Array, right: Int32Array, pairs: Int32Array): void {
  for (let i = 0, count = pairs.length; i < count; i++) {
    pairs[i] = left[i] & 0xffff | right[i] << 16;
  }
}

/** Samples that do not fill their bytes are moved to the top, which keeps their level. */
export function interleave(
  planes: readonly Int32Array[],
  frames: number,
  bits: number,
  pcm: ArrayBuffer,
): void {
  const sampleBytes = Math.ceil(bits / 8);
  const shift = 8 * sampleBytes - bits;
  const frameBytes = planes.length * sampleBytes;
  const view = new DataView(pcm);
  if (bits === 16 && planes.length === 2) {
    return pairUp(planes[0], planes[1], new Int32Array(pcm, 0, frames));
  }
  planes.forEach((plane, channel) => {
    for (let i = 0, at = channel * sampleBytes; i < frames; i++, at += frameBytes) {
      const sample = plane[i] << shift;
      if (sampleBytes === 1) view.setUint8(at, sample + 128);
      else if (sampleBytes === 4) view.setInt32(at, sample, true);
      else view.setInt16(at, sample, true);
      if (sampleBytes === 3) view.setInt8(at + 2, sample >> 16);
    }
  });
}

export function deinterleave(
  pcm: Uint8Array,
  frames: number,
  bits: number,
  planes: readonly Int32Array[],
): void {
  const sampleBytes = bits / 8;
  const frameBytes = planes.length * sampleBytes;
  const view = new DataView(pcm.buffer, pcm.byteOffset, pcm.length);
  planes.forEach((plane, channel) => {
    for (let i = 0, at = channel * sampleBytes; i < frames; i++, at += frameBytes) {
      if (sampleBytes === 1) plane[i] = view.getUint8(at) - 128;
      else if (sampleBytes === 2) plane[i] = view.getInt16(at, true);
      else if (sampleBytes === 3) plane[i] = view.getUint16(at, true) | view.getInt8(at + 2) << 16;
      else plane[i] = view.getInt32(at, true);
    }
  });
}

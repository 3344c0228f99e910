/** IMA ADPCM, in the two kinds of block that it comes in: WAV's, and Apple's IMA4. */

// deno-fmt-ignore
const STEPS = Int16Array.of(
  7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66, 73,
  80, 88, 97, 107, 118, 130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449, 494,
  544, 598, 658, 724, 796, 876, 963, 1060, 1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272, 2499,
  2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484, 7132, 7845, 8630, 9493, 10442, 11487,
  12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
);
const LAST_STEP = STEPS.length - 1;

/** How far a code's magnitude moves the step's index, by the bits in a code. */
const INDEX_MOVES: Readonly<Record<number, readonly number[]>> = {
  2: [-1, 2],
  3: [-1, -1, 1, 2],
  4: [-1, -1, -1, -1, 2, 4, 6, 8],
  5: [-1, -1, -1, -1, -1, -1, -1, -1, 1, 2, 4, 6, 8, 10, 13, 16],
};

const clampSample = (value: number) => Math.max(-32768, Math.min(32767, value));
const clampIndex = (index: number) => Math.max(0, Math.min(LAST_STEP, index));

/** The change that a code of four bits stands for, as Apple adds it up from shifted steps. */
function summedChange(step: number, code: number): number {
  return (step >> 3) + (code & 1 ? step >> 2 : 0) + (code & 2 ? step >> 1 : 0) +
    (code & 4 ? step : 0);
}

/**
 * Decodes a block of a WAV file into `output`, which is as long as the block's frames. Gives false
 * if the block is damaged.
 *
 * Each channel has a header of four bytes. After those, the channels take turns with four bytes of
 * codes each, lowest bits first.
 */
export function decodeImaBlock(
  block: Uint8Array,
  output: Int16Array,
  channels: number,
  bits: number,
): boolean {
  const moves = INDEX_MOVES[bits];
  const sign = 1 << bits - 1;
  const turnBytes = 4 * channels;
  for (let channel = 0; channel < channels; channel++) {
    const header = 4 * channel;
    let sample = output[channel] = (block[header] | block[header + 1] << 8) << 16 >> 16;
    let index = block[header + 2];
    if (index > LAST_STEP) return false;
    let [at, held, heldBits] = [header + turnBytes, 0, 0];
    for (let i = channel + channels; i < output.length; i += channels) {
      if (heldBits < bits) {
        held |= block[at++] << heldBits;
        heldBits += 8;
        if ((at & 3) === 0) at += turnBytes - 4;
      }
      const magnitude = held & sign - 1;
      // The IMA's reference rounds each term of this product. ffmpeg rounds once, and so do we.
      const change = (2 * magnitude + 1) * STEPS[index] >> bits - 1;
      output[i] = sample = clampSample(held & sign ? sample - change : sample + change);
      index = clampIndex(index + moves[magnitude]);
      held >>= bits;
      heldBits -= bits;
    }
  }
  return true;
}

/**
 * Decodes an IMA4 packet, in which each channel has a header of two bytes and 64 codes. `last`
 * holds each channel's last sample from one packet to the next. Gives false if it is damaged.
 */
export function decodeIma4Packet(
  packet: Uint8Array,
  output: Int16Array,
  last: Int16Array,
): boolean {
  const channels = last.length;
  const moves = INDEX_MOVES[4];
  for (let channel = 0, at = 0; channel < channels; channel++) {
    const header = (packet[at++] << 8 | packet[at++]) << 16 >> 16;
    let index = header & 0x7f;
    if (index > LAST_STEP) return false;
    // The header has only the top nine bits of the sample before. The rest are carried over.
    const stated = header & ~0x7f;
    let sample = (last[channel] & ~0x7f) === stated ? last[channel] : stated;
    for (let frame = 0; frame < 64; frame++) {
      const code = frame & 1 ? packet[at++] >> 4 : packet[at] & 15;
      const change = summedChange(STEPS[index], code);
      sample = clampSample(code & 8 ? sample - change : sample + change);
      output[frame * channels + channel] = sample;
      index = clampIndex(index + moves[code & 7]);
    }
    last[channel] = sample;
  }
  return true;
}

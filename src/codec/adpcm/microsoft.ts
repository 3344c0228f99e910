/** Microsoft ADPCM. */

/** In 256ths, how each code scales the step. */
// deno-fmt-ignore
const ADAPTATION = Int16Array.of(
  230, 230, 230, 230, 307, 409, 512, 614, 768, 614, 512, 409, 307, 230, 230, 230,
);
const MIN_STEP = 16;
/** Keeps the next step within 32 bits, whatever a damaged block holds. */
const MAX_STEP = Math.floor(2 ** 31 / 768);

/** The seven pairs of weights, in 256ths, that every file's table starts with. */
const STANDARD_WEIGHTS: readonly number[] = [
  [256, 0],
  [512, -256],
  [0, 0],
  [192, 64],
  [240, 0],
  [460, -208],
  [392, -232],
].flat();

/**
 * Decodes a block into `output`, which is as long as the block's frames. Gives false if the block
 * is damaged.
 *
 * The header has four fields, each once for every channel: which weights to use, the step, the
 * second sample and the first. One code for each sample follows, high half of a byte first.
 */
export function decodeMicrosoftBlock(
  block: Uint8Array,
  output: Int16Array,
  channels: number,
  weights: readonly number[] = STANDARD_WEIGHTS,
): boolean {
  const codes = 7 * channels;
  for (let channel = 0; channel < channels; channel++) {
    const pair = 2 * block[channel];
    if (pair + 1 >= weights.length) return false;
    const [lastWeight, earlierWeight] = [weights[pair], weights[pair + 1]];
    const field = (number: number) => {
      const at = channels + 2 * (number * channels + channel);
      return (block[at] | block[at + 1] << 8) << 16 >> 16;
    };
    let step = field(0);
    let last = output[channels + channel] = field(1);
    let earlier = output[channel] = field(2);
    for (let i = channel; i + 2 * channels < output.length; i += channels) {
      const code = block[codes + (i >> 1)] >> (i & 1 ? 0 : 4) & 15;
      const predicted = (last * lastWeight + earlier * earlierWeight) / 256 | 0;
      earlier = last;
      last = Math.max(-32768, Math.min(32767, predicted + (code << 28 >> 28) * step));
      output[i + 2 * channels] = last;
      step = Math.max(MIN_STEP, Math.min(MAX_STEP, ADAPTATION[code] * step >> 8));
    }
  }
  return true;
}

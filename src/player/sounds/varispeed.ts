/**
 * Reads a clip at any speed. The resampler of `src/pcm` has a fixed ratio and over a hundred taps,
 * which hundreds of voices that each change their speed could not afford.
 */
import { FilterTable } from "../../pcm/filter.ts";
import { workspace } from "../../pcm/workspace.ts";
import type { Clip } from "./clip.ts";

/** The filter at a clip's own speed or below. It is flat to 0.36 of the clip's sample rate. */
const TAPS = 16;
const BETA = 7;
/** The kernels are written for this many. */
const PHASES = 64;
/** A faster voice needs a longer filter, or its highest tones would fold back as lower ones. */
const STRETCHES = [1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 13, 16];
/** Up to this far past a filter's speed, the tones that fold back land too high to be heard. */
const STRETCH_TOLERANCE = 1.1;

/** The most frames before or after its position that a voice reads. */
export const MAX_REACH = TAPS * STRETCHES.at(-1)! / 2;

export class Varispeed {
  /** All are designed now, since that would hold up a turn. */
  readonly #filters = STRETCHES.map((stretch) => {
    const taps = TAPS * stretch;
    const curve = { cutoff: 0.5 / stretch, beta: BETA };
    const table = FilterTable.of({ taps, rowLength: taps, curve, phases: PHASES, blended: true });
    return { taps, table, maxStep: stretch * STRETCH_TOLERANCE };
  });

  /**
   * Makes `frames` frames that lie `step` apart in the clip, from `position` on, and returns their
   * address in the workspace. The clip is silent from frame `end` on.
   */
  read(clip: Clip, position: number, step: number, end: number, frames: number): number {
    const { kernels, left: input, right: output } = workspace();
    const whole = Math.floor(position);
    if (step === 1 && whole === position) {
      clip.copy(whole, frames, end, input.floats);
      return input.address;
    }
    const filters = this.#filters;
    let choice = 0;
    while (choice < filters.length - 1 && step > filters[choice].maxStep) choice++;
    const { taps, table } = filters[choice];
    const offset = position - whole;
    const span = Math.floor(offset + (frames - 1) * step) + taps;
    clip.copy(whole + 1 - taps / 2, span, end, input.floats);
    const kernel = clip.spec.channels === 1 ? kernels.varispeedMono : kernels.varispeedStereo;
    kernel(input.address, output.address, frames, offset, step, table.load(), 4 * taps);
    return output.address;
  }
}

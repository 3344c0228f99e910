import type { BitWriter } from "./bit_writer.ts";
import { Subframe } from "./packet.ts";
import { findPredictor, findResidual, makeWindow, MAX_ORDER, PRECISION } from "./predictor.ts";

const MAX_PARTITION_ORDER = 6;
/** A Rice parameter has four bits up to this value, and five above it. */
const MAX_SHORT_PARAMETER = 14;
const MAX_PARAMETER = 30;

/** A Rice parameter for each of some equal parts of a block, and a bound on the bits of it all. */
interface RicePlan {
  readonly parameters: readonly number[];
  readonly bits: number;
}

function planFor(sums: readonly number[], partitionFrames: number): RicePlan {
  let bits = 0;
  const parameters = sums.map((sum) => {
    // The values fall off about geometrically, for which this share of their mean is best.
    const parameter = Math.min(MAX_PARAMETER, 32 - Math.clz32(0.5 * sum / partitionFrames));
    bits += 5 + partitionFrames * (1 + parameter) + sum / (1 << parameter);
    return parameter;
  });
  return { parameters, bits };
}

/** Tries each count of partitions, from the most down to one. */
function planRice(folded: Uint32Array, frames: number): RicePlan {
  let count = 1 << MAX_PARTITION_ORDER;
  while (count > 1 && (frames % count !== 0 || frames / count <= MAX_ORDER)) count /= 2;
  let sums: number[] = [];
  for (let at = 0; at < frames;) {
    let sum = 0;
    for (const end = at + frames / count; at < end; at++) sum += folded[at];
    sums.push(sum);
  }
  let best = planFor(sums, frames / count);
  while (sums.length > 1) {
    const halves = sums;
    sums = [];
    for (let i = 0; i < halves.length; i += 2) sums.push(halves[i] + halves[i + 1]);
    const plan = planFor(sums, frames / sums.length);
    if (plan.bits <= best.bits) best = plan;
  }
  return best;
}

/** Codes one channel of a block (RFC 9639, section 9.2), never in more bits than it has. */
export class SubframeEncoder {
  readonly #writer: BitWriter;
  readonly #folded: Uint32Array;
  #window: Float64Array = new Float64Array(0);

  constructor(writer: BitWriter, maxFrames: number) {
    this.#writer = writer;
    this.#folded = new Uint32Array(maxFrames);
  }

  /** It may change `samples`. */
  encode(samples: Int32Array, frames: number, depth: number): void {
    let [usedBits, changedBits] = [0, 0];
    for (let i = 0; i < frames; i++) {
      usedBits |= samples[i];
      changedBits |= samples[i] ^ samples[0];
    }
    if (changedBits === 0) return this.#start(Subframe.constant, 0, samples, 1, depth);

    // Low bits that are zero throughout, as in 20-bit sound that is held in 24, are not stored.
    const wasted = 31 - Math.clz32(usedBits & -usedBits);
    if (wasted > 0) { for (let i = 0; i < frames; i++) samples[i] >>= wasted; }
    depth -= wasted;

    if (this.#window.length !== frames) this.#window = makeWindow(frames);
    const predictor = findPredictor(samples, this.#window, depth);
    const order = predictor.weights.length;
    const plan = findResidual(samples, frames, predictor, this.#folded) &&
      planRice(this.#folded, frames);
    const headerBits = order * (depth + PRECISION) + 15;
    if (!plan || headerBits + plan.bits >= frames * depth) {
      return this.#start(Subframe.verbatim, wasted, samples, frames, depth);
    }
    const type = order === 0 ? Subframe.firstFixed : Subframe.firstLinear + order - 1;
    this.#start(type, wasted, samples, order, depth);
    if (order > 0) {
      this.#writer.write(PRECISION - 1, 4);
      this.#writer.write(predictor.shift, 5);
      for (const weight of predictor.weights) this.#writer.write(weight, PRECISION);
    }
    this.#writeResidual(plan, frames, order);
  }

  /** Writes the header, and the first `count` samples as they are. */
  #start(type: number, wasted: number, samples: Int32Array, count: number, depth: number): void {
    const writer = this.#writer;
    writer.write(type << 1 | Number(wasted > 0), 8);
    writer.write(1, wasted);
    for (let i = 0; i < count; i++) writer.write(samples[i], depth);
  }

  #writeResidual({ parameters }: RicePlan, frames: number, order: number): void {
    const writer = this.#writer;
    const isLong = Number(Math.max(...parameters) > MAX_SHORT_PARAMETER);
    const size = frames / parameters.length;
    writer.write(isLong, 2);
    writer.write(Math.log2(parameters.length), 4);
    parameters.forEach((parameter, i) => {
      writer.write(parameter, 4 + isLong);
      writer.writeRice(this.#folded, Math.max(order, i * size), (i + 1) * size, parameter);
    });
  }
}

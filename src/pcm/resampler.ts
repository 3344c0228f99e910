import { AudioError } from "../core/errors.ts";
import { checkInteger, checkNumber, invalidOption } from "../core/checks.ts";
import {
  type FilterShape,
  FilterTable,
  MUSIC_DRIFT,
  rateChangeShape,
  VOICE_DRIFT,
} from "./filter.ts";
import { MAX_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE } from "./format.ts";
import { BLOCK_SAMPLES, type Region, workspace } from "./workspace.ts";

export interface ResamplerOptions {
  readonly channels: number;
  readonly fromRate: number;
  readonly toRate: number;
  /** Lets `speed` be set. Between equal rates the filter is then a short one, made for drift. */
  readonly adjustable?: boolean;
}

const MIN_SPEED = 0.5;
const MAX_SPEED = 2;

/** How finely an adjustable resampler divides a frame. */
const FINE_UNIT = 2 ** 30;

export const gcd = (a: number, b: number): number => b === 0 ? a : gcd(b, a % b);

/**
 * A streaming polyphase resampler for interleaved floats. Output frame `k` is the input at time
 * `k * fromRate / toRate`, and `n` frames become `round(n * toRate / fromRate)`.
 *
 * Positions are whole numbers, `#unit` to an input frame, so no error builds up and the cutting of
 * the input leaves no trace.
 */
export class Resampler {
  /** The most output frames that are held back until more input or `flush` comes, at speed 1. */
  readonly delayFrames: number;

  readonly #blockFrames: number;
  readonly #shape: FilterShape;
  readonly #table: FilterTable;
  readonly #channels: number;
  /** For each pair of channels, the last `taps` input frames of one and then of the other. */
  readonly #history: Float32Array[] = [];
  readonly #adjustable: boolean;
  readonly #unit: number;
  readonly #nominalStep: number;
  readonly #leastStep: number;
  /** From one output frame to the next. */
  #step: number;
  /** Where the next output frame's taps begin, from the start of the history. */
  #position = 0;
  #speed = 1;
  /** Output frames that `flushBlock` still owes, or -1 before it starts. */
  #tailFrames = -1;

  constructor({ channels, fromRate, toRate, adjustable = false }: ResamplerOptions) {
    checkInteger("channels", channels, 1, MAX_CHANNELS);
    checkInteger("fromRate", fromRate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE);
    checkInteger("toRate", toRate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE);
    const phases = toRate / gcd(fromRate, toRate);
    this.#adjustable = adjustable;
    this.#unit = adjustable || fromRate === toRate
      ? phases * Math.floor(FINE_UNIT / phases)
      : phases;
    this.#step = this.#nominalStep = Math.round(this.#unit / toRate * fromRate);
    this.#leastStep = adjustable ? Math.floor(this.#step * MIN_SPEED) : this.#step;
    if (fromRate === toRate) this.#shape = channels === 1 ? VOICE_DRIFT : MUSIC_DRIFT;
    else this.#shape = rateChangeShape(fromRate / toRate, this.#unit);
    this.#table = FilterTable.of(this.#shape);

    const { taps } = this.#shape;
    this.#channels = channels;
    for (let channel = 0; channel < channels; channel += 2) {
      this.#history.push(new Float32Array(Math.min(2, channels - channel) * taps));
    }
    this.delayFrames = Math.ceil(taps / 2 * toRate / fromRate);
    const growth = Math.max(1, this.#unit / this.#leastStep);
    this.#blockFrames = Math.ceil(BLOCK_SAMPLES / channels / growth);
    this.reset();
  }

  /** How fast input is used up: 1.0005 is 500 ppm faster. From 0.5 to 2, with no click. */
  get speed(): number {
    return this.#speed;
  }

  set speed(speed: number) {
    if (!this.#adjustable) {
      throw new AudioError("invalid-state", "speed is fixed. Make the resampler `adjustable`.");
    }
    this.#speed = checkNumber("speed", speed, MIN_SPEED, MAX_SPEED);
    this.#step = Math.round(this.#nominalStep * speed);
  }

  /** Room enough for `process` of so many frames and a `flush` after it, at any speed. */
  maxOutputFrames(inputFrames: number): number {
    return Math.ceil((inputFrames + this.#shape.taps / 2) * this.#unit / this.#leastStep) + 1;
  }

  /** Exactly how many frames `process` would now make of so many. */
  outputFrames(inputFrames: number): number {
    return Math.max(0, Math.ceil(((inputFrames + 1) * this.#unit - this.#position) / this.#step));
  }

  /** Exactly how many frames `flush` would now make: those nearer to the input than to its end. */
  get heldFrames(): number {
    return Math.max(0, Math.round((this.#origin - this.#position) / this.#step));
  }

  /** Takes all whole frames of `input`, and returns the number of frames written. */
  process(input: Float32Array, output: Float32Array): number {
    const { front, back } = workspace();
    const channels = this.#channels;
    const frames = Math.floor(input.length / channels);
    this.#checkRoom(output, this.outputFrames(frames));
    let written = 0;
    for (let at = 0; at < frames; at += this.#blockFrames) {
      const count = Math.min(this.#blockFrames, frames - at);
      front.loadFloats(input, at * channels, count * channels);
      const made = this.processBlock(front.address, back.address, count);
      output.set(back.firstFloats(made * channels), written * channels);
      written += made;
    }
    return written;
  }

  /** Writes the frames that are held back, returns their number, and starts afresh. */
  flush(output: Float32Array): number {
    const { front, back } = workspace();
    const channels = this.#channels;
    this.#checkRoom(output, this.heldFrames);
    let written = 0;
    for (let made; (made = this.flushBlock(front, back, this.#blockFrames)) > 0; written += made) {
      output.set(back.firstFloats(made * channels), written * channels);
    }
    return written;
  }

  /** Forgets all input. The speed stays. */
  reset(): void {
    for (const pair of this.#history) pair.fill(0);
    this.#position = this.#origin;
    this.#tailFrames = -1;
  }

  /** `process` between two addresses of the workspace, for a block that fits it. */
  processBlock(source: number, target: number, frames: number): number {
    const { kernels, left, right, spare } = workspace();
    const stride = this.#channels * 4;
    const historyBytes = this.#shape.taps * 4;
    const made = this.outputFrames(frames);
    for (let pair = 0; pair < this.#history.length; pair++) {
      const history = this.#history[pair];
      const paired = history.length > this.#shape.taps;
      const first = source + pair * 8;
      spare.floats.set(history);
      kernels.fillLane(left.address, spare.address, historyBytes, first, stride, frames);
      if (paired) {
        const rightHistory = spare.address + historyBytes;
        kernels.fillLane(right.address, rightHistory, historyBytes, first + 4, stride, frames);
      }
      history.set(spare.firstFloats(history.length));
      if (made > 0) this.#filter(paired, target + pair * 8, made);
    }
    this.#position += made * this.#step - frames * this.#unit;
    return made;
  }

  /** One block of `flush` into `target`. Returns 0 when the tail is out and all starts afresh. */
  flushBlock(scratch: Region, target: Region, blockFrames: number): number {
    if (this.#tailFrames < 0) this.#tailFrames = this.heldFrames;
    const frames = Math.min(blockFrames, this.#shape.taps / 2);
    scratch.floats.fill(0, 0, frames * this.#channels);
    while (this.#tailFrames > 0) {
      const made = this.processBlock(scratch.address, target.address, frames);
      const owed = Math.min(made, this.#tailFrames);
      this.#tailFrames -= owed;
      if (owed > 0) return owed;
    }
    this.reset();
    return 0;
  }

  /** The position that puts the centre of the filter on the next input frame. */
  get #origin(): number {
    return (this.#shape.taps / 2 + 1) * this.#unit;
  }

  #checkRoom(output: Float32Array, frames: number): void {
    const samples = frames * this.#channels;
    if (output.length >= samples) return;
    throw invalidOption("the length of output", `${samples} or more`, output.length);
  }

  /** Makes `frames` frames of the channel in the left lane, and if `paired` of the right too. */
  #filter(paired: boolean, target: number, frames: number): void {
    const { kernels, left, right, spare } = workspace();
    const { taps, rowLength, phases, blended } = this.#shape;
    const unit = this.#unit;
    const stride = this.#channels * 4;
    const start = Math.floor(this.#position / unit);
    const phase = this.#position - start * unit;
    const stepFrames = Math.floor(this.#step / unit);
    const stepPhase = this.#step - stepFrames * unit;
    const first = left.address + start * 4;
    const second = paired ? right.address + start * 4 : first;
    const table = this.#table.load();
    const inStep = this.#step === unit && unit === this.#nominalStep;

    if (inStep && phase === 0) {
      const centre = (taps / 2 - 1) * 4;
      kernels.copyChannel(first + centre, 4, target, stride, frames, 4);
      if (paired) kernels.copyChannel(second + centre, 4, target + 4, stride, frames, 4);
    } else if (this.#shape !== VOICE_DRIFT) {
      // deno-fmt-ignore
      (blended ? kernels.resampleBlended : kernels.resampleExact)(
        first, second, Number(paired), target, stride, frames,
        phase, stepFrames, stepPhase, unit,
        table, rowLength * 4, phases,
      );
    } else if (inStep) {
      kernels.delayVoice(first, target, frames, phase, table, spare.address);
    } else {
      kernels.resampleVoice(first, target, frames, phase, stepFrames, stepPhase, table);
    }
  }
}

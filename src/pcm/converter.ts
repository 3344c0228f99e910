import { checkBytes, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { checkMatrix, defaultMatrix } from "./channel_matrix.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  checkChunk,
  pcmBytes,
  type PcmChunk,
} from "./format.ts";
import { type Plan, planConversion, type Step } from "./plan.ts";
import { BLOCK_SAMPLES, type Region, workspace } from "./workspace.ts";

/** Options of {@linkcode PcmConverter} and {@linkcode PcmConverterStream}. */
export interface PcmConverterOptions {
  /**
   * Gains as `matrix[output channel][input channel]`, used as given.
   *
   * By default a speaker that both layouts have keeps its channel, and a speaker with no input is
   * silent. Mono goes to the centre, or else to both front speakers, and a lone side or back pair
   * goes to the other pair, all at full level. Any other speaker that the output lacks goes to the
   * nearest ones, 3 dB down for each step as in ffmpeg, except that LFE is dropped. If either
   * layout is `null`, channels go by number, and surplus ones wrap round and are averaged in. The
   * gains are then scaled together so that no output can clip.
   */
  readonly matrix?: readonly (readonly number[])[];
}

const SCRATCH_BYTES = 256 * 1024;
let scratch: Uint8Array<ArrayBuffer> | undefined;

/** What `input` becomes, or with none what `flush` gives, in a buffer that nothing else shares. */
export function convertToChunk(converter: PcmConverter, input?: PcmChunk): Uint8Array<ArrayBuffer> {
  const maxBytes = converter.maxOutputBytes(input?.byteLength ?? 0);
  const fits = maxBytes <= SCRATCH_BYTES;
  const room = fits ? scratch ??= new Uint8Array(SCRATCH_BYTES) : new Uint8Array(maxBytes);
  const bytes = input ? converter.convert(input, room) : converter.flush(room);
  // Node 20 has no `transfer`, and so pays for a copy.
  if (fits || !room.buffer.transfer) return room.slice(0, bytes);
  return new Uint8Array(room.buffer.transfer(bytes));
}

function otherThan(region: Region): Region {
  const { front, back } = workspace();
  return region === front ? back : front;
}

/** Returns the region that holds the result. */
function runSteps(steps: readonly Step[], source: Region, frames: number): Region {
  for (let i = 0; i < steps.length; i++) {
    const target = otherThan(source);
    steps[i](source, target, frames);
    source = target;
  }
  return source;
}

/**
 * Converts PCM from any format to any other: samples, byte order, channels and rate. It is
 * synchronous, works in your buffers, and needs no disposal. The output is the same however the
 * input is cut.
 *
 * Integers become floats by a division by 2⁷, 2¹⁵, 2²³ or 2³¹, so `s16` to `f32` and back is exact.
 * From floats to integers, +1 becomes the largest value, overshoot clips and NaN becomes 0. Going
 * to fewer bits rounds once to the nearest value, ties to even, with no dither. Floats that stay
 * floats are not clipped. G.711 goes by way of `s16`, code for code as in ffmpeg. Channels are
 * mixed in 64-bit floats when either end is `s32` or `f64` and the rate stays, and otherwise in
 * 32-bit floats.
 *
 * The resampler is a linear-phase polyphase filter. It makes `Math.round(n * to / from)` frames of
 * `n`, with no shift in time, and takes NaN and infinity for silence. Noise and error are below
 * -120 dB up to 43 % of the lower rate, and images and aliases are below -110 dB. Processors with
 * and without fused multiply-add round differently. Converters share their filter tables, of at
 * most 1.5 MB for a pair of rates, and allocate nothing for chunks of up to 32,768 samples.
 *
 * Throws `invalid-option` for a wrong argument, which includes an output with too little room. No
 * input is then taken.
 *
 * @example
 * ```ts
 * import { PcmConverter } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const converter = new PcmConverter(
 *   { sampleRate: 44100, channels: 1, sampleFormat: "f32" },
 *   { sampleRate: 48000, channels: 2, sampleFormat: "s16" },
 * );
 * const second = new Float32Array(44100);
 * const output = new Uint8Array(converter.maxOutputBytes(second.byteLength));
 * let bytes = converter.convert(second, output);
 * bytes += converter.flush(output.subarray(bytes));
 * assert.equal(bytes, 48000 * 4);
 * ```
 */
export class PcmConverter {
  /** The format of the output. */
  readonly format: AudioFormat;
  /** The most output frames that wait for more input or for `flush`. 0 between equal rates. */
  readonly delayFrames: number;

  readonly #from: AudioFormat;
  readonly #plan: Plan;
  readonly #changesNothing: boolean;
  readonly #inputFrameBytes: number;
  readonly #outputFrameBytes: number;
  readonly #blockBytes: number;
  /** The start of an input frame whose end has not come. */
  readonly #pending: Uint8Array;
  #pendingBytes = 0;

  /** Plans the shortest chain of steps between the two formats. */
  constructor(from: AudioFormatInit, to: AudioFormatInit, options: PcmConverterOptions = {}) {
    const input = this.#from = audioFormat(from);
    const output = this.format = audioFormat(to);
    checkKeys("PcmConverter", options, ["matrix"]);
    const matrix = options.matrix === undefined
      ? defaultMatrix(input, output)
      : checkMatrix(options.matrix, input, output);
    const { before, resampler, after } = this.#plan = planConversion(input, output, matrix);
    this.#changesNothing = !resampler && before.length + after.length === 0;
    this.delayFrames = resampler?.delayFrames ?? 0;
    this.#inputFrameBytes = bytesPerFrame(input);
    this.#outputFrameBytes = bytesPerFrame(output);
    this.#pending = new Uint8Array(this.#inputFrameBytes);
    const widest = Math.max(input.channels, output.channels * output.sampleRate / input.sampleRate);
    const blockFrames = Math.ceil(BLOCK_SAMPLES / Math.max(widest, output.channels));
    this.#blockBytes = blockFrames * this.#inputFrameBytes;
  }

  /** Bytes of an incomplete input frame that wait for the rest of it. */
  get pendingBytes(): number {
    return this.#pendingBytes;
  }

  /** Room enough for `convert` of so many bytes and a `flush` after it, whatever came before. */
  maxOutputBytes(inputBytes: number): number {
    checkNumber("inputBytes", inputBytes, 0, Infinity);
    const frames = Math.ceil(inputBytes / this.#inputFrameBytes);
    return (this.#plan.resampler?.maxOutputFrames(frames) ?? frames) * this.#outputFrameBytes;
  }

  /** Takes all of `input`, cut anywhere. Writes whole frames, and returns their size in bytes. */
  convert(input: PcmChunk, output: Uint8Array): number {
    checkChunk(input, this.#from);
    const { byteLength } = input;
    const frames = Math.floor((this.#pendingBytes + byteLength) / this.#inputFrameBytes);
    this.#checkRoom(output, this.#plan.resampler?.outputFrames(frames) ?? frames);
    if (byteLength === 0) return 0;

    if (this.#pendingBytes === 0) {
      const whole = byteLength === frames * this.#inputFrameBytes;
      if (this.#changesNothing && whole && input instanceof Uint8Array) {
        output.set(input);
        return byteLength;
      }
      if (byteLength <= this.#blockBytes) {
        workspace().front.load(input);
        return this.#convertBlock(byteLength, output, 0);
      }
    }

    const { bytes: block } = workspace().front;
    const bytes = pcmBytes(input, this.#from);
    let written = 0;
    for (let at = 0; at < byteLength; at += this.#blockBytes) {
      const piece = byteLength <= this.#blockBytes
        ? bytes
        : bytes.subarray(at, at + this.#blockBytes);
      block.set(this.#pending);
      block.set(piece, this.#pendingBytes);
      written += this.#convertBlock(this.#pendingBytes + piece.length, output, written);
    }
    return written;
  }

  /**
   * Ends the input: writes the frames that were held back and returns their size in bytes, at most
   * `maxOutputBytes(0)`. Then it starts afresh, without any `pendingBytes`.
   */
  flush(output: Uint8Array): number {
    const { resampler } = this.#plan;
    this.#checkRoom(output, resampler?.heldFrames ?? 0);
    this.#pendingBytes = 0;
    if (!resampler) return 0;
    const { front, back } = workspace();
    const blockFrames = this.#blockBytes / this.#inputFrameBytes;
    let written = 0;
    for (let frames; (frames = resampler.flushBlock(front, back, blockFrames)) > 0;) {
      written += this.#deliver(back, frames, output, written);
    }
    return written;
  }

  /** Forgets all input, as after a seek. */
  reset(): void {
    this.#pendingBytes = 0;
    this.#plan.resampler?.reset();
  }

  #checkRoom(output: Uint8Array, frames: number): void {
    checkBytes("output", output);
    const bytes = frames * this.#outputFrameBytes;
    if (output.length >= bytes) return;
    const accepts = `${bytes} or more (maxOutputBytes gives a length that always fits)`;
    throw invalidOption("the length of output", accepts, output.length);
  }

  /** Converts the bytes at the front of the workspace, and keeps those of an incomplete frame. */
  #convertBlock(byteLength: number, output: Uint8Array, offset: number): number {
    const { front } = workspace();
    const { before, resampler } = this.#plan;
    const frames = Math.floor(byteLength / this.#inputFrameBytes);
    const end = frames * this.#inputFrameBytes;
    this.#pendingBytes = byteLength - end;
    for (let i = 0; i < this.#pendingBytes; i++) this.#pending[i] = front.bytes[end + i];
    if (frames === 0) return 0;

    const source = runSteps(before, front, frames);
    if (!resampler) return this.#deliver(source, frames, output, offset);
    const target = otherThan(source);
    const made = resampler.processBlock(source.address, target.address, frames);
    return this.#deliver(target, made, output, offset);
  }

  /** Takes frames at the output's rate through the last steps and into `output`. */
  #deliver(source: Region, frames: number, output: Uint8Array, offset: number): number {
    const bytes = frames * this.#outputFrameBytes;
    if (bytes > 0) output.set(runSteps(this.#plan.after, source, frames).firstBytes(bytes), offset);
    return bytes;
  }
}

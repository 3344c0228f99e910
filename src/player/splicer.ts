import { Block } from "../core/block.ts";
import { Limiter } from "../dsp/limiter.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, sameFormat } from "../pcm/format.ts";

/** Shared, because nothing stays in them between two calls. */
const scaled = new Block(), converted = new Block();

/**
 * Joins tracks of any format into one run of floats, end to end or overlapping, and holds that
 * until it is taken. Tracks of one format share one resampler, so their seam cannot be found.
 *
 * Positions count frames of `format`: taken ≤ cursor ≤ filled. The last two differ during an
 * overlap, where the old track's end lies ready and the new one is still being added to it.
 */
export class Splicer {
  readonly format: AudioFormat;
  taken = 0;
  #cursor = 0;
  #filled = 0;
  /** The frames from `#base` on. */
  readonly #held = new Block();
  #base = 0;
  #fadeIn = { start: 0, frames: 0 };
  /** The input since the resampler last started afresh. */
  #run?: { format: AudioFormat; converter: PcmConverter; start: number; frames: number };
  readonly #limiter: Limiter | undefined;

  /** With `limited`, what a gain or an overlap lifts past full scale is turned down, not clipped. */
  constructor(format: AudioFormat, limited: boolean) {
    this.format = format;
    this.#limiter = limited ? new Limiter(format.channels, format.sampleRate) : undefined;
  }

  /** Frames that can be taken. */
  get readyFrames(): number {
    return this.#cursor - this.taken;
  }

  /** Where the next frame that is written will lie, after those that the resampler still holds. */
  get position(): number {
    if (!this.#run) return this.#cursor;
    const { start, frames, format } = this.#run;
    return start + Math.round(frames * this.format.sampleRate / format.sampleRate);
  }

  /** Whether frames are missing that only more input or `flush` brings out. */
  get holdsBack(): boolean {
    return this.position > this.#cursor;
  }

  /** Starts a track, over at most `overlapFrames` of the last one. Returns its position. */
  begin(format: AudioFormat, overlapFrames: number): number {
    const fadedAt = this.#fadeIn.start + this.#fadeIn.frames;
    const overlaps = overlapFrames > 0 && this.#cursor > Math.max(this.taken, fadedAt);
    if (overlaps || (this.#run && !sameFormat(this.#run.format, format))) this.flush();
    if (overlaps) this.#fadeOut(Math.max(this.taken, fadedAt, this.#cursor - overlapFrames));
    this.#run ??= {
      format,
      converter: new PcmConverter(format, this.format),
      start: this.#cursor,
      frames: 0,
    };
    return this.position;
  }

  /** Adds floats in the format of the last `begin`, and leaves them as they are. */
  write(samples: Float32Array, gain: number): void {
    const run = this.#run!;
    let input = samples;
    if (gain !== 1) {
      input = scaled.firstFloats(samples.length);
      for (let i = 0; i < samples.length; i++) input[i] = samples[i] * gain;
    }
    run.frames += samples.length / run.format.channels;
    const room = converted.reserve(run.converter.maxOutputBytes(input.byteLength)).bytes;
    this.#add(run.converter.convert(input, room));
  }

  /** Ends a track. Returns the position of its end. */
  end(): number {
    const endsInOverlap = this.#cursor < this.#filled;
    if (endsInOverlap) this.flush();
    // What is left of its fade-in is not for the next track.
    this.#fadeIn.frames = Math.min(this.#fadeIn.frames, this.position - this.#fadeIn.start);
    return this.position;
  }

  /** Makes all that was written ready. The next track then starts a resampler of its own. */
  flush(): void {
    const converter = this.#run?.converter;
    if (converter) this.#add(converter.flush(converted.reserve(converter.maxOutputBytes(0)).bytes));
    this.#run = undefined;
    this.#cursor = this.#filled;
  }

  /** Up to `most` frames, lent until the next call. */
  take(most: number): Uint8Array {
    const from = this.#indexOf(this.taken);
    this.taken += Math.min(most, this.readyFrames);
    const samples = this.#held.floats.subarray(from, this.#indexOf(this.taken));
    this.#limiter?.process(samples);
    return new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength);
  }

  /** Drops all that it holds, and goes on at `position` with a fade-in of so many frames. */
  restart(position: number, fadeFrames: number): void {
    this.#run = undefined;
    this.taken =
      this.#cursor =
      this.#filled =
      this.#base =
        position;
    this.#fadeIn = { start: position, frames: fadeFrames };
  }

  #indexOf(position: number): number {
    return (position - this.#base) * this.format.channels;
  }

  /** A quarter of a sine, so that two unrelated sounds keep their power while they cross. */
  #fadeInGain(position: number): number {
    const { start, frames } = this.#fadeIn;
    return Math.sin(Math.PI / 2 * (position - start + 0.5) / frames);
  }

  #fadeOut(start: number): void {
    const { floats } = this.#held;
    this.#fadeIn = { start, frames: this.#filled - start };
    this.#cursor = start;
    for (let position = start, at = this.#indexOf(start); position < this.#filled; position++) {
      const gain = Math.sqrt(1 - this.#fadeInGain(position) ** 2);
      for (const end = at + this.format.channels; at < end; at++) floats[at] *= gain;
    }
  }

  /** Puts so many bytes of `converted` at the cursor. */
  #add(bytes: number): void {
    const { channels } = this.format;
    const input = converted.floats.subarray(0, bytes / 4);
    const end = this.#cursor + input.length / channels;
    const floats = this.#roomUpTo(end);
    const offset = this.#indexOf(this.#cursor);
    const fadeEnd = Math.min(end, this.#fadeIn.start + this.#fadeIn.frames);
    let at = 0;
    for (let position = this.#cursor; position < fadeEnd; position++) {
      const gain = this.#fadeInGain(position);
      const overlaps = position < this.#filled;
      for (const next = at + channels; at < next; at++) {
        floats[offset + at] = (overlaps ? floats[offset + at] : 0) + input[at] * gain;
      }
    }
    floats.set(input.subarray(at), offset + at);
    this.#cursor = end;
    this.#filled = Math.max(this.#filled, end);
  }

  #roomUpTo(end: number): Float32Array {
    // Only once half is spent, or a long overlap would be moved for every chunk.
    if (this.taken - this.#base > this.#filled - this.taken) {
      this.#held.floats.copyWithin(0, this.#indexOf(this.taken), this.#indexOf(this.#filled));
      this.#base = this.taken;
    }
    return this.#held.reserve(4 * this.#indexOf(end)).floats;
  }
}

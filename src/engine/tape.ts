import { Block } from "../core/block.ts";
import { ConvertedSource } from "../dsp/converted_source.ts";
import { FloatBridge, Ramp } from "../dsp/ramp.ts";
import type { Source, Turn } from "../dsp/source.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { silenceNonFinite } from "../pcm/silence.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";

/**
 * A source's sound in a device's format, kept until it has been heard. That lets volume, pause and
 * clear take a device's queue back and send it anew, and lets the next device go on where a lost
 * one stopped. A source in the device's own format, at full volume, passes bit for bit.
 *
 * Positions count the device's frames: played ≤ sent ≤ recorded.
 */
export class Tape {
  readonly format: AudioFormat;
  readonly gain: Ramp;
  played = 0;
  sent = 0;
  recorded = 0;

  readonly #source: ConvertedSource;
  readonly #frameBytes: number;
  readonly #bridge: FloatBridge;
  readonly #block = new Block();
  /** The frames from `played` on. */
  readonly #queue = new SegmentQueue();

  constructor(source: Source, format: AudioFormat, volume: number) {
    this.format = format;
    this.gain = new Ramp(volume);
    this.#source = new ConvertedSource(source, format);
    this.#frameBytes = bytesPerFrame(format);
    this.#bridge = new FloatBridge(format);
  }

  /** Whether all that the source will ever give has been recorded. */
  get complete(): boolean {
    return this.#source.ended;
  }

  /** Whether all that has been read from the source has been sent. */
  get allSent(): boolean {
    return this.sent === this.recorded && !this.#source.holdsSound;
  }

  /** Whether what has been sent ends where a sound does, so that silence after it needs no fade. */
  get isAtBreak(): boolean {
    return this.#source.source.framesSinceBreak === 0 && this.allSent;
  }

  /** Reads the source until `frames` wait to be sent, and returns how many of those there are. */
  record(frames: number, turn: Turn): number {
    const wanted = frames - (this.recorded - this.sent);
    if (wanted > 0) {
      const made = this.#source.read(this.#block.reserve(wanted * this.#frameBytes), wanted, turn);
      if (made > 0) this.#append(this.#block.firstBytes(made * this.#frameBytes));
    }
    return Math.min(frames, this.recorded - this.sent);
  }

  /** The next `frames`, which must have been recorded, with their gain. Lent until the next call. */
  send(frames: number): Uint8Array {
    const bytes = this.#peek(this.sent, frames);
    this.#scale(bytes, this.gain, this.sent);
    silenceNonFinite(bytes, bytes.length, this.format);
    this.sent += frames;
    return bytes;
  }

  /** Lets go of the frames before `position`. */
  playTo(position: number): void {
    if (position <= this.played) return;
    this.#queue.consume((position - this.played) * this.#frameBytes);
    this.played = position;
  }

  /** Drops all that is not sent, but for `fadeFrames` that now fade out. */
  cut(fadeFrames: number): void {
    const kept = this.#peek(this.played, this.sent + fadeFrames - this.played);
    // The fade is applied to the stored samples. Using `gain` would also silence the next sound.
    const fade = new Ramp(1);
    fade.moveTo(0, 0, fadeFrames - 1);
    this.#scale(kept.subarray(kept.length - fadeFrames * this.#frameBytes), fade, 0);
    this.#queue.clear();
    this.recorded = this.played;
    this.#append(kept);
    this.#source.reset();
  }

  /** Starts with what another device had not played. */
  takeOver(old: Tape): void {
    const unplayed = old.#peek(old.played, old.recorded - old.played);
    const converter = new PcmConverter(old.format, this.format);
    const converted = new Uint8Array(converter.maxOutputBytes(unplayed.length));
    let length = converter.convert(unplayed, converted);
    length += converter.flush(converted.subarray(length));
    const start = Math.ceil(old.played * this.format.sampleRate / old.format.sampleRate);
    this.played = this.sent = this.recorded = start;
    this.#append(converted.subarray(0, length));
  }

  #append(bytes: Uint8Array): void {
    this.#queue.write(bytes);
    this.recorded += bytes.length / this.#frameBytes;
  }

  #peek(position: number, frames: number): Uint8Array {
    const bytes = this.#block.firstBytes(frames * this.#frameBytes);
    this.#queue.peek((position - this.played) * this.#frameBytes, bytes);
    return bytes;
  }

  #scale(bytes: Uint8Array, gain: Ramp, position: number): void {
    if (gain.isUnityFrom(position)) return;
    const samples = this.#bridge.load(bytes);
    gain.apply(samples, this.format.channels, position);
    this.#bridge.store(samples, bytes);
  }
}

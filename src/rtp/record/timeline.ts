import type { OpusBackend } from "../../codec/opus/codec.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import { Block } from "../../core/block.ts";
import { Mix } from "../../dsp/mix.ts";
import { readAll, Turn } from "../../dsp/source.ts";
import { TICKS_PER_MS } from "../../jitter/ticks.ts";
import { SenderDecoder } from "../sender_decoder.ts";
import { PATIENCE_TICKS, RecordedSender } from "./recorded_sender.ts";

/** A sender that trickles holds the others back by no more than this. */
const MAX_BACKLOG_TICKS = 2000 * TICKS_PER_MS;
const CHUNK_MS = 100;

/** `samples` is lent until the call returns. */
export type SampleCallback = (samples: Float32Array) => void;

/**
 * A recording: the mix of its tracks, from the first packet on. It gives audio as soon as no track
 * has anything to wait for, and silence in step with the clock when nobody sends.
 */
export class Timeline {
  readonly #backend: OpusBackend;
  readonly #format: AudioFormat;
  readonly #emit: SampleCallback;
  readonly #tracks = new Set<RecordedSender>();
  readonly #mix: Mix;
  readonly #chunk = new Block();
  readonly #turn = new Turn();
  /** Ticks given so far. */
  #position = 0;
  /** The arrival time that tick 0 stands for; `NaN` before the first packet. */
  #epoch = NaN;

  constructor(backend: OpusBackend, format: AudioFormat, emit: SampleCallback) {
    this.#backend = backend;
    this.#format = format;
    this.#emit = emit;
    this.#mix = new Mix(format);
  }

  /** Adds a sender whose first packet came at `arrival`. */
  add(arrival: number): RecordedSender {
    if (Number.isNaN(this.#epoch)) this.#epoch = arrival;
    const start = Math.round(arrival - this.#epoch) * TICKS_PER_MS;
    const codec = new SenderDecoder(this.#backend, this.#format);
    const position = this.#position;
    const track = new RecordedSender(codec, position, Math.max(start, position), arrival);
    this.#tracks.add(track);
    this.#mix.add(track);
    return track;
  }

  /** Gives what the track still holds, and frees it. */
  remove(track: RecordedSender): void {
    track.conclude();
    this.#readTo(track.end);
    this.#tracks.delete(track);
    this.#mix.remove(track);
    track.close();
  }

  /** Gives all that is settled at `now`. */
  advance(now: number): void {
    let settled = Infinity;
    let end = -Infinity;
    let present = -Infinity;
    for (const track of this.#tracks) {
      settled = Math.min(settled, track.settle(now));
      end = Math.max(end, track.end);
      present = Math.max(present, track.present(now));
    }
    if (this.#tracks.size === 0) settled = (now - this.#epoch) * TICKS_PER_MS - PATIENCE_TICKS;
    // A sender's clock is the recording's, for as long as that sender is ahead of ours.
    else this.#epoch = Math.min(this.#epoch, now - present / TICKS_PER_MS + CHUNK_MS);
    this.#readTo(Math.max(settled, end - MAX_BACKLOG_TICKS));
  }

  /** Gives the rest. If nobody was sending, that is silence up to `now`. */
  finish(now: number): void {
    for (const track of this.#tracks) track.conclude();
    this.advance(now);
    let end = -Infinity;
    for (const track of this.#tracks) end = Math.max(end, track.end);
    const clock = (now - this.#epoch) * TICKS_PER_MS;
    this.#readTo(clock - end > PATIENCE_TICKS ? clock : end);
  }

  #readTo(end: number): void {
    const { sampleRate } = this.#format;
    const ticksPerFrame = TICKS_PER_MS * 1000 / sampleRate;
    for (let left = Math.floor((end - this.#position) / ticksPerFrame); left > 0;) {
      const frames = Math.min(left, CHUNK_MS * sampleRate / 1000);
      const samples = readAll(this.#mix, this.#chunk, frames, this.#turn);
      this.#position += frames * ticksPerFrame;
      left -= frames;
      this.#emit(samples);
    }
  }
}

import { OpusDecoder } from "../codec/opus/decoder.ts";
import { packetHasFec } from "../codec/opus/packet.ts";
import { checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { TICKS_PER_MS } from "./ticks.ts";
import { emptyStats, type StreamStats } from "./stats.ts";
import { DelayEstimator } from "./delay_estimator.ts";
import { DriftCorrector } from "./drift_corrector.ts";
import { DriftEstimator } from "./drift_estimator.ts";
import { OutputClock } from "./output_clock.ts";
import { Pacer } from "./pacer.ts";
import { checkPosition, type PacketPosition, PacketQueue } from "./packet_queue.ts";
import { StreamDecoder } from "./stream_decoder.ts";

/** What `new JitterBuffer` takes. */
export interface JitterBufferOptions {
  /**
   * The most delay that the buffer may add, in milliseconds: 1 to 5,000, and 500 by default. Audio
   * that would wait longer is dropped. The buffer always keeps enough for one pull.
   */
  readonly latency?: number;
}

/** Decisions are made at least this often. */
const SLICE_MS = 10;
/** Kept in hand beyond the measured spread: a share of the packet's length and of the spread. */
const PACKET_MARGIN = 0.15;
const SPREAD_MARGIN = 0.08;
const MIN_MARGIN_MS = 0.5;
/** After a gap this long, playing starts afresh at the target and does not hurry back. */
const LONG_GAP_TICKS = 200 * TICKS_PER_MS;

export function checkLatency(latency: number | undefined): number {
  return checkNumber("latency", latency ?? 500, 1, 5000);
}

export function checkArrival(bytes: Uint8Array, arrivalTime: number): void {
  if (!(bytes instanceof Uint8Array)) throw invalidOption("a packet", "a Uint8Array", bytes);
  if (!Number.isFinite(arrivalTime)) throw invalidOption("arrivalTime", "a number", arrivalTime);
}

/** Returns its frames. */
export function checkOutput(output: Float32Array, channels: number): number {
  if (output instanceof Float32Array && output.length % channels === 0) {
    return output.length / channels;
  }
  throw invalidOption("output", `a Float32Array of whole ${channels}-channel frames`, output);
}

/**
 * Takes Opus packets as a network delivers them and gives smooth sound with the least delay that
 * the network allows. It has no clock and no timer: the caller's pulls drive it. It is for live
 * sources, and drops what comes faster than real time.
 *
 * A wrong argument throws `invalid-option`. A bad packet is counted in `stats` and never throws.
 *
 * @example
 * ```ts
 * import { OpusDecoder } from "@audiopipe/audiopipe";
 * import { JitterBuffer } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
 * using decoder = await OpusDecoder.create({ format });
 * const buffer = new JitterBuffer(decoder, { latency: 200 });
 * const packet = Uint8Array.of(0xf8, 0xff, 0xfe); // 20 ms of silence
 * const period = new Float32Array(2 * 960);
 * for (let sequence = 0; sequence < 50; sequence++) {
 *   if (sequence !== 25) buffer.push(packet, sequence * 20, { sequence });
 *   buffer.pull(period);
 * }
 * assert.equal(buffer.stats.lost, 1);
 * ```
 */
export class JitterBuffer {
  /** What `pull` gives: the decoder's format. */
  readonly format: AudioFormat;

  readonly #stats = emptyStats();
  readonly #queue = new PacketQueue(this.#stats);
  readonly #clock = new OutputClock();
  readonly #network = new DelayEstimator();
  readonly #drift = new DriftEstimator();
  readonly #decoder: StreamDecoder;
  readonly #corrector: DriftCorrector;
  readonly #pacer: Pacer;
  readonly #latency: number;
  readonly #framesPerMs: number;

  /** The decoder must give `f32`. It stays the caller's to close, and serves this buffer alone. */
  constructor(decoder: OpusDecoder, options: JitterBufferOptions = {}) {
    checkKeys("JitterBuffer", options, ["latency"]);
    if (!(decoder instanceof OpusDecoder)) {
      throw invalidOption("decoder", "an OpusDecoder", decoder);
    }
    const { channels, sampleRate, sampleFormat } = this.format = decoder.format;
    if (sampleFormat !== "f32") {
      throw invalidOption("the decoder's sampleFormat", '"f32"', sampleFormat);
    }
    this.#latency = checkLatency(options.latency);
    this.#framesPerMs = sampleRate / 1000;
    this.#decoder = new StreamDecoder(decoder, this.#queue, this.#stats);
    this.#corrector = new DriftCorrector(this.#decoder.audio, channels, sampleRate);
    this.#pacer = new Pacer(this.#decoder, this.#queue, this.#corrector, this.#stats, sampleRate);
  }

  /** A copy of the statistics as they are now. */
  get stats(): StreamStats {
    return { ...this.#stats, drift: this.#drift.drift * 1e6 };
  }

  /** Milliseconds of received audio that have not been pulled. At 0, a stream that ended is over. */
  get buffered(): number {
    const decoded = this.#decoder.filledTicks > 0 ? 0 : this.#decoder.audio.pending;
    return this.#queue.queuedTicks / TICKS_PER_MS + decoded / this.#framesPerMs;
  }

  /**
   * Takes a copy of one Opus packet. `arrivalTime` is in milliseconds on any steady clock, such as
   * `performance.now()`. With no `position`, packets are taken to be complete and in order.
   */
  push(packet: Uint8Array, arrivalTime: number, position?: PacketPosition): void {
    checkArrival(packet, arrivalTime);
    if (position !== undefined) checkPosition(position);
    const queue = this.#queue;
    const { sequencer } = queue;
    const { missing } = sequencer;
    const placement = queue.add(packet, arrivalTime, position);
    if (placement === "duplicate" || placement === "stray") return;
    this.#clock.arrive(arrivalTime);
    const excused = this.#clock.overdue(arrivalTime);
    this.#network.observe(queue.transit, arrivalTime, placement === "newest", excused);
    if (placement !== "newest") return;
    this.#drift.observe(queue.transit - this.#clock.driftOffset, arrivalTime);
    const packetMs = this.#network.packetMs = (sequencer.end - sequencer.start) / TICKS_PER_MS;
    // To the buffer, FEC is the packet before this one arriving one packet late.
    if (sequencer.missing > missing && packetHasFec(packet)) {
      this.#network.observePeak(queue.transit + packetMs);
    }
    const room = Math.max(this.#latency, packetMs) + this.#lead + this.#packetMargin + packetMs;
    const decodedMs = this.#decoder.audio.pending / this.#framesPerMs;
    while (queue.queuedTicks / TICKS_PER_MS > Math.max(room - decodedMs, packetMs)) queue.drop();
  }

  /**
   * Fills `output` with interleaved frames: audio, concealment or silence. Shorter pulls allow less
   * delay. `now`, on the clock of the arrival times, lets the buffer see drift and its own timing
   * more finely; give it to every call or to none.
   */
  pull(output: Float32Array, now?: number): void {
    const total = checkOutput(output, this.format.channels);
    const perMs = this.#framesPerMs;
    const start = this.#clock.pull(total / perMs, now);
    const target = this.#targetDelay;
    for (let at = 0; at < total;) {
      const frames = Math.min(total - at, SLICE_MS * perMs);
      const time = start + at / perMs;
      this.#supply(frames, time, target);
      if (this.#decoder.filledTicks === 0) {
        this.#steer(frames / perMs, time, start, target);
        this.#supply(frames, time, target);
      }
      this.#corrector.read(output, at, frames);
      at += frames;
    }
  }

  /** A packet may be needed at the very start of a pull in which it sounds only at the very end. */
  get #lead(): number {
    return this.#clock.period + this.#corrector.delayFrames / this.#framesPerMs;
  }

  get #packetMargin(): number {
    return Math.max(MIN_MARGIN_MS, this.#network.packetMs * PACKET_MARGIN);
  }

  get #margin(): number {
    return Math.max(this.#packetMargin, this.#network.spread * SPREAD_MARGIN);
  }

  get #targetDelay(): number {
    const wanted = this.#lead + this.#network.spread + this.#margin;
    return Math.max(this.#lead + this.#packetMargin, Math.min(wanted, this.#latency));
  }

  /** The delay that the packet at `start` gets if it follows what is pending at `time`. */
  #delayOf(start: number, time: number): number {
    const ahead = (this.#decoder.audio.pending + this.#corrector.heldFrames) / this.#framesPerMs;
    return time + ahead - start / TICKS_PER_MS - this.#network.floor;
  }

  #steer(duration: number, time: number, pullTime: number, target: number): void {
    const network = this.#network;
    const queue = this.#queue;
    const delay = this.#stats.delay = this.#delayOf(queue.nextStart, time);
    this.#stats.targetDelay = target;
    const overdue = pullTime - queue.sequencer.end / TICKS_PER_MS - network.floor;
    if (overdue > network.stallAfter) return this.#pacer.eke(duration);
    // While packets come later than the target allows for, less delay would only run dry again.
    const spare = delay - this.#lead - this.#packetMargin - (queue.transit - network.floor);
    const error = delay > target ? Math.max(0, Math.min(delay - target, spare)) : delay - target;
    this.#pacer.steer(duration, error, this.#margin, this.#drift.drift);
  }

  /** Decodes or makes up audio until `frames` can be put out. */
  #supply(frames: number, time: number, target: number): void {
    const decoder = this.#decoder;
    const queue = this.#queue;
    for (let short; (short = this.#corrector.inputFrames(frames) - decoder.audio.pending) > 0;) {
      const { head } = queue;
      const shortTicks = short / this.#framesPerMs * TICKS_PER_MS;
      if (!head) {
        if (decoder.silent && this.#corrector.engaged) this.#corrector.disengage();
        else decoder.fillGap(decoder.silent ? shortTicks : Infinity, false);
        continue;
      }
      const gap = queue.gapTicks;
      const filled = decoder.filledTicks;
      if (gap === 0 && filled < LONG_GAP_TICKS && queue.lastTicks > 0) {
        decoder.decodeHead(false);
        continue;
      }
      const paused = gap > queue.lostTicks;
      // What is queued behind the head is delay too, whatever the clocks say after a stall.
      const behind = (queue.queuedTicks - head.ticks) / TICKS_PER_MS;
      const untilDue = (target - Math.max(behind, this.#delayOf(head.start, time))) * TICKS_PER_MS;
      const rebuildable = gap > 0 ? queue.rebuildableTicks : 0;
      // A loss takes the time of what was lost. Any other gap ends when the head is due.
      const free = paused || filled >= LONG_GAP_TICKS || queue.lastTicks === 0;
      const wait = free ? untilDue - rebuildable : gap - rebuildable - filled;
      if (wait >= TICKS_PER_MS / this.#framesPerMs) {
        decoder.fillGap(decoder.silent ? Math.min(wait, shortTicks) : wait, paused);
      } else decoder.decodeHead(wait > -rebuildable * 0.75 && rebuildable > 0);
    }
  }
}

import { OpusDecoder } from "../codec/opus/decoder.ts";
import { Block } from "../core/block.ts";
import { checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { readAll, type Source, Turn } from "../dsp/source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { JitterSource } from "./jitter_source.ts";
import { checkPosition, type PacketPosition } from "./packet_queue.ts";
import type { StreamStats } from "./stats.ts";

/** In milliseconds. `MAX_QUEUED_PACKETS` of the shortest packets last little longer than this. */
const MAX_LATENCY = 5000;

/** What `new JitterBuffer` takes. */
export interface JitterBufferOptions {
  /**
   * The most delay that the buffer may add, in milliseconds: 1 to 5,000, and 500 by default. Audio
   * that does not fit is dropped, oldest first. No packet waits longer than 1.5 times this plus 60
   * ms, unless one packet or pull is itself longer. The buffer always keeps enough for one pull.
   */
  readonly latency?: number;
  /**
   * The least delay that the buffer aims for, in milliseconds: from 0, the default, up to `latency`.
   * Jitter that fits within it is absorbed with no stretching.
   */
  readonly minDelay?: number;
}

export function checkLatency(latency: number | undefined): number {
  return checkNumber("latency", latency ?? 500, 1, MAX_LATENCY);
}

/** `latency` has been checked. */
export function checkMinDelay(minDelay: number | undefined, latency: number): number {
  const least = checkNumber("minDelay", minDelay ?? 0, 0, MAX_LATENCY);
  if (least <= latency) return least;
  throw new AudioError(
    "invalid-option",
    `minDelay is ${least} ms, but latency allows at most ${latency} ms. Raise latency as well.`,
  );
}

export function checkArrival(bytes: Uint8Array, arrivalTime: number): void {
  if (!(bytes instanceof Uint8Array)) throw invalidOption("a packet", "a Uint8Array", bytes);
  if (!Number.isFinite(arrivalTime)) throw invalidOption("arrivalTime", "a number", arrivalTime);
}

/** Shared, because nothing stays in them between two pulls. */
const [pulled, turn] = [new Block(), new Turn()];

/** Fills an array of the caller's from a source of floats. */
export function pullFrom(source: Source, output: Float32Array, now: number | undefined): void {
  const { channels } = source.format;
  if (!(output instanceof Float32Array) || output.length % channels !== 0) {
    throw invalidOption("output", `a Float32Array of whole ${channels}-channel frames`, output);
  }
  turn.now = turn.dueAt = turn.heardAt = now ?? NaN;
  output.set(readAll(source, pulled, output.length / channels, turn));
}

/**
 * Takes Opus packets as a network delivers them and gives smooth sound with the least delay that
 * the network allows. It has no clock and no timer: the caller's pulls drive it. It is for live
 * sources, and drops what comes faster than real time.
 *
 * A wrong argument throws `invalid-option`. A bad packet is counted in `stats` and never throws.
 *
 * On a calm network its delay is one pull and about 3 ms. In a stall it slows to two thirds of its
 * speed, and it catches up at up to 1.5 times. Frequent loss with FEC adds one packet of delay.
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

  readonly #source: JitterSource;

  /** The decoder must give `f32`. It stays the caller's to close, and serves this buffer alone. */
  constructor(decoder: OpusDecoder, options: JitterBufferOptions = {}) {
    checkKeys("JitterBuffer", options, ["latency", "minDelay"]);
    if (!(decoder instanceof OpusDecoder)) {
      throw invalidOption("decoder", "an OpusDecoder", decoder);
    }
    const { sampleFormat } = this.format = decoder.format;
    if (sampleFormat !== "f32") {
      throw invalidOption("the decoder's sampleFormat", '"f32"', sampleFormat);
    }
    const latency = checkLatency(options.latency);
    this.#source = new JitterSource(decoder, latency, checkMinDelay(options.minDelay, latency));
  }

  /** A copy of the statistics as they are now. */
  get stats(): StreamStats {
    return this.#source.stats;
  }

  /** Milliseconds of received audio that have not been pulled. At 0, a stream that ended is over. */
  get buffered(): number {
    return this.#source.buffered;
  }

  /**
   * Takes a copy of one Opus packet. `arrivalTime` is in milliseconds on any steady clock, such as
   * `performance.now()`. With no `position`, packets are taken to be complete and in order.
   */
  push(packet: Uint8Array, arrivalTime: number, position?: PacketPosition): void {
    checkArrival(packet, arrivalTime);
    if (position !== undefined) checkPosition(position);
    this.#source.push(packet, arrivalTime, position);
  }

  /**
   * Fills `output` with interleaved frames: audio, concealment or silence. Shorter pulls allow less
   * delay. `now`, on the clock of the arrival times, lets the buffer see drift and its own timing
   * more finely; give it to every call or to none.
   */
  pull(output: Float32Array, now?: number): void {
    pullFrom(this.#source, output, now);
  }
}

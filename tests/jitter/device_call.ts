/** Calls on a virtual clock that go through the real feeder to a model of a device. */
import type { Engine } from "../../src/engine/engine.ts";
import { Feeder } from "../../src/engine/feeder.ts";
import { livePace } from "../../src/engine/paces.ts";
import type { OutputPort } from "../../src/host/provider.ts";
import { JitterSource } from "../../src/jitter/jitter_source.ts";
import type { StreamStats } from "../../src/jitter/stats.ts";
import type { AudioFormat } from "../../src/pcm/format.ts";
import { labelled, Listener, stampingDecoder } from "./listener.ts";
import type { Arrival } from "./simulation.ts";

const FRAME_BYTES = 8;
/** All that a pace asks of an engine whose devices wake it. */
const BLOCKING_ENGINE = { waiter: {}, provider: { name: "model" } } as unknown as Engine;
/** The shortest sleep of that engine, in milliseconds. */
const LEAST_WAIT = 0.05;

/** Takes one period at a time, and plays silence for what is missing. */
class QueueDevice implements OutputPort {
  readonly delayFrames = 0;
  readonly status = "open";
  starved = true;
  /** How often it has run out after it had sound. */
  dryRuns = 0;
  mostFrames = 0;
  readonly #bytes = new Uint8Array(48_000 * FRAME_BYTES);
  #length = 0;

  constructor(readonly format: AudioFormat, readonly periodFrames: number) {}

  get queuedFrames(): number {
    return this.#length / FRAME_BYTES;
  }

  write(bytes: Uint8Array): void {
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
    this.mostFrames = Math.max(this.mostFrames, this.queuedFrames);
    this.starved = false;
  }

  take(period: Uint8Array): void {
    const length = Math.min(period.length, this.#length);
    period.fill(0, length).set(this.#bytes.subarray(0, length));
    this.#bytes.copyWithin(0, length, this.#length);
    this.#length -= length;
    if (length === period.length || this.starved) return;
    this.starved = true;
    this.dryRuns++;
  }

  async close(): Promise<void> {}
}

/** All durations are milliseconds. */
export interface Setup {
  /** A device that takes sound as it arrives, or one that asks for each period. */
  readonly mode: "queue" | "pull";
  /** The feeder's reserve for a queue. A device that pulls holds as much in its driver. */
  readonly reserve: number;
  readonly period: number;
  /** The length of a packet. */
  readonly interval: number;
  readonly latency?: number;
  readonly minDelay?: number;
  /** What is decoded to. A low rate makes a long call quick to simulate. */
  readonly sampleRate?: number;
  /** How long to play on after the last packet has arrived. */
  readonly tail?: number;
  /** How much faster the device's clock runs than that of the arrivals. */
  readonly ppm?: number;
  /** When a loop that should wake at `time` really does. The device plays on meanwhile. */
  readonly wake?: (time: number) => number;
  /** The sequence number of the packet at a place in the stream, for a sender that leaves some out. */
  readonly sequence?: (index: number) => number;
}

export interface Heard {
  readonly listener: Listener;
  readonly stats: StreamStats;
  readonly dryRuns: number;
  /** The most that the device's queue held, in milliseconds. */
  readonly mostQueued: number;
}

/** Plays mono packets, looped, until the last has arrived. */
export async function playCall(
  packets: readonly Uint8Array[],
  list: readonly Arrival[],
  setup: Setup,
): Promise<Heard> {
  const { reserve, period, interval, latency = 500, minDelay, ppm = 0 } = setup;
  const { sampleRate = 48000, tail = 0 } = setup;
  const perMs = sampleRate / 1000;
  const { wake = (time) => time, sequence = (index) => index } = setup;
  const pulls = setup.mode === "pull";
  using decoder = await stampingDecoder(interval, sampleRate);
  const source = new JitterSource(decoder, latency, minDelay);
  const device = new QueueDevice(decoder.format, period * perMs);
  let now = 0;
  const clock = { now: () => now, schedule: () => () => {} };
  const pace = livePace(BLOCKING_ENGINE, period, reserve);
  const feeder = new Feeder(device, pulls ? null : device, source, pace, 1, clock);
  const listener = new Listener(sampleRate);
  const samples = new Float32Array(2 * device.periodFrames);
  const bytes = new Uint8Array(samples.buffer);

  // The device's first turn has nothing to do with the first packet.
  let takeAt = 0.7;
  let [next, timerAt, takenAt] = [0, 0, Infinity];
  while (next < list.length || now < list.at(-1)!.time + tail) {
    const turnAt = wake(Math.min(list[next]?.time ?? Infinity, timerAt, takenAt));
    now = Math.min(takeAt, turnAt);
    if (turnAt < takeAt) {
      for (; next < list.length && list[next].time <= now; next++) {
        const { index } = list[next];
        const position = { sequence: sequence(index), timestamp: index * interval * 48 };
        source.push(labelled(packets[index % packets.length], index), now, position);
      }
      timerAt = now + Math.max(LEAST_WAIT, feeder.feed(now));
      takenAt = Infinity;
      continue;
    }
    if (pulls) feeder.serve(bytes, now);
    else device.take(bytes);
    listener.hear(samples, pulls ? now + reserve : now);
    takenAt = Math.min(takenAt, now);
    takeAt += period / (1 + ppm / 1e6);
  }
  const { dryRuns, mostFrames } = device;
  return { listener, stats: source.stats, dryRuns, mostQueued: mostFrames / perMs };
}

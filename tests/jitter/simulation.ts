/** Calls on a virtual clock. */
import { JitterBuffer } from "../../src/live/mod.ts";
import { OpusDecoder } from "../../src/codec/opus/decoder.ts";
import { OpusEncoder } from "../../src/codec/opus/encoder.ts";
import type { OpusEncoderSettings } from "../../src/codec/opus/settings.ts";
import { labelled, Listener, stampingDecoder } from "./listener.ts";
import type { Network } from "./networks.ts";

export const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;

export function tone(hertz: number, duration: number, level = 0.3): Float32Array {
  const step = 2 * Math.PI * hertz / 48000;
  return Float32Array.from({ length: duration * 48 }, (_, i) => level * Math.sin(step * i));
}

/** Ten seconds of a tone that swells and pauses, to stand in for speech. */
export const syllables = (): Float32Array =>
  tone(150, 10_000).map((sample, i) => sample * Math.max(0, Math.sin(i / 3000)));

/** The samples of a plain 48 kHz mono 16-bit WAV file. */
export function readSpeech(path: string): Float32Array {
  const samples = new Int16Array(Deno.readFileSync(path).buffer, 44);
  return Float32Array.from(samples, (sample) => sample / 32768);
}

export async function encode(
  samples: Float32Array,
  settings: OpusEncoderSettings = {},
): Promise<Uint8Array[]> {
  using encoder = await OpusEncoder.create({ format: MONO, ...settings });
  const packet = new Uint8Array(encoder.maxPacketBytes);
  const packets = [];
  for (let at = 0; at + encoder.packetFrames <= samples.length; at += encoder.packetFrames) {
    const frame = samples.subarray(at, at + encoder.packetFrames);
    packets.push(packet.slice(0, encoder.encode(frame, packet)));
  }
  return packets;
}

/** What the packets decode to when none is lost or late. */
export async function decode(packets: readonly Uint8Array[]): Promise<Float32Array> {
  using decoder = await OpusDecoder.create({ format: MONO });
  const samples = new Float32Array(packets.length * decoder.maxFrames);
  let at = 0;
  for (const packet of packets) at += decoder.decode(packet, samples.subarray(at));
  return samples.slice(0, at);
}

export interface Arrival {
  readonly index: number;
  readonly time: number;
}

/** When each of `count` packets, sent `interval` apart, arrives: in order of arrival. */
export function arrivals(network: Network, count: number, interval = 20): Arrival[] {
  const list = [];
  for (let index = 0; index < count; index++) {
    const time = network(index * interval);
    if (time !== null) list.push({ index, time });
  }
  return list.sort((a, b) => a.time - b.time);
}

/** Calls `pull` every `period` until `end`, and before each, `push` for what has arrived. */
export function drive<T extends { time: number }>(
  list: readonly T[],
  period: number,
  end: number,
  push: (arrival: T) => void,
  pull: (now: number, turn: number) => void,
): void {
  for (let turn = 0, next = 0; turn * period < end; turn++) {
    while (next < list.length && list[next].time <= turn * period) push(list[next++]);
    pull(turn * period, turn);
  }
}

export interface Outcome {
  /** Mean milliseconds from sending to playing. */
  readonly delay: number;
  /** Shares of the time. */
  readonly concealed: number;
  readonly stretched: number;
}

/**
 * Plays mono packets, looped, through a jitter buffer and measures the result from its output
 * alone.
 */
export async function measureCall(
  packets: readonly Uint8Array[],
  list: readonly Arrival[],
  { interval = 20, period = 5, latency = undefined as number | undefined } = {},
): Promise<Outcome> {
  using decoder = await stampingDecoder(interval);
  const buffer = new JitterBuffer(decoder, { latency });
  const listener = new Listener();
  const output = new Float32Array(2 * 48 * period);
  drive(list, period, list.at(-1)!.time, ({ index, time }) => {
    const packet = labelled(packets[index % packets.length], index);
    buffer.push(packet, time, { sequence: index, timestamp: index * interval * 48 });
  }, (now) => {
    buffer.pull(output, now);
    listener.hear(output, now);
  });
  const { delay, madeUp, duration } = listener;
  return { delay, concealed: madeUp / duration, stretched: buffer.stats.stretched / duration };
}

/** The delay of the best fixed buffer, chosen with hindsight, that conceals at most `share`. */
export function bestFixedDelay(list: readonly Arrival[], share: number, interval = 20): number {
  const count = list.reduce((max, { index }) => Math.max(max, index), 0) + 1;
  const transits = list.map(({ index, time }) => time - index * interval).sort((a, b) => b - a);
  return transits[Math.max(0, Math.floor(share * count) - (count - list.length))];
}

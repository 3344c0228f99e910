/** Calls on a virtual clock. */
import { JitterBuffer } from "../../src/live/mod.ts";
import { OpusDecoder } from "../../src/codec/opus/decoder.ts";
import { OpusEncoder } from "../../src/codec/opus/encoder.ts";
import type { OpusEncoderSettings } from "../../src/codec/opus/settings.ts";
import type { Network } from "./networks.ts";

export const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;

export function tone(hertz: number, duration: number, level = 0.3): Float32Array {
  const step = 2 * Math.PI * hertz / 48000;
  return Float32Array.from({ length: duration * 48 }, (_, i) => level * Math.sin(step * i));
}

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

/** The stamp is far too faint to sway the buffer, and wraps before floats lose its precision. */
const STAMP_SCALE = 1e-9;
const STAMP_WRAP = 8000;

/**
 * Plays mono packets, looped, through a jitter buffer and measures the result from its output
 * alone: the decoder writes each frame's sending time into the second channel, and zero where it
 * conceals.
 */
export async function measureCall(
  packets: readonly Uint8Array[],
  list: readonly Arrival[],
  { interval = 20, period = 5, latency = undefined as number | undefined } = {},
): Promise<Outcome> {
  using decoder = await OpusDecoder.create({ format: { ...MONO, channels: 2 } });
  const stamp = (pcm: Float32Array, frames: number, sent: number) => {
    for (let i = 0; i < frames; i++) {
      pcm[2 * i + 1] = sent < 0 ? 0 : (1 + (sent + i / 48) % STAMP_WRAP) * STAMP_SCALE;
    }
    return frames;
  };
  const plain = { decode: decoder.decode.bind(decoder), conceal: decoder.conceal.bind(decoder) };
  decoder.conceal = (frames, pcm) => stamp(pcm as Float32Array, plain.conceal(frames, pcm), -1);
  decoder.decode = (packet, pcm) => {
    const index = new DataView(packet.buffer, packet.byteOffset).getUint32(packet.length - 4);
    return stamp(pcm as Float32Array, plain.decode(packet.subarray(0, -4), pcm), index * interval);
  };

  const buffer = new JitterBuffer(decoder, { latency });
  const output = new Float32Array(2 * 48 * period);
  let [frames, concealed, delays, readings] = [0, 0, 0, 0];
  drive(list, period, list.at(-1)!.time, ({ index, time }) => {
    const packet = Uint8Array.of(...packets[index % packets.length], 0, 0, 0, 0);
    new DataView(packet.buffer).setUint32(packet.length - 4, index);
    buffer.push(packet, time, { sequence: index, timestamp: index * interval * 48 });
  }, (now) => {
    buffer.pull(output, now);
    const sentAt = (frame: number) => output[2 * frame + 1] / STAMP_SCALE - 1;
    for (let i = 0; i < output.length / 2; i++) {
      const madeUp = sentAt(i) < -0.5;
      if (frames > 0 || !madeUp) frames++;
      if (frames > 0 && madeUp) concealed++;
    }
    // Inside a cross-fade the stamp does not run at the speed of time, and means nothing.
    if (Math.abs(sentAt(48) - sentAt(0) - 1) > 0.02) return;
    delays += (now - sentAt(0) + STAMP_WRAP + 1) % STAMP_WRAP - 1;
    readings++;
  });
  const stretched = buffer.stats.stretched * 48 / frames;
  return { delay: delays / readings, concealed: concealed / frames, stretched };
}

/** The delay of the best fixed buffer, chosen with hindsight, that conceals at most `share`. */
export function bestFixedDelay(list: readonly Arrival[], share: number, interval = 20): number {
  const count = list.reduce((max, { index }) => Math.max(max, index), 0) + 1;
  const transits = list.map(({ index, time }) => time - index * interval).sort((a, b) => b - a);
  return transits[Math.max(0, Math.floor(share * count) - (count - list.length))];
}

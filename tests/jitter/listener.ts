/**
 * Measures a call from its output alone. The decoder writes each frame's sending time into the
 * second channel, and zero where it conceals.
 */
import { OpusDecoder } from "../../src/codec/opus/decoder.ts";

/** The stamp is far too faint to sway the buffer, and wraps before floats lose its precision. */
const STAMP_SCALE = 1e-9;
const STAMP_WRAP = 8000;
/** A resampler rings where the stamp jumps, and a few frames of that look made up. */
const LEAST_GAP_FRAMES = 8;

/** The packet with its place in the stream after it, as a stamping decoder needs it. */
export function labelled(packet: Uint8Array, index: number): Uint8Array {
  const bytes = new Uint8Array(packet.length + 4);
  bytes.set(packet);
  new DataView(bytes.buffer).setUint32(packet.length, index);
  return bytes;
}

/** A decoder for labelled packets that were sent `interval` apart. */
export async function stampingDecoder(interval: number, sampleRate = 48000): Promise<OpusDecoder> {
  const format = { sampleRate, channels: 2, sampleFormat: "f32" } as const;
  const decoder = await OpusDecoder.create({ format });
  const perMs = sampleRate / 1000;
  const stamp = (pcm: unknown, frames: number, sent: number) => {
    const samples = pcm as Float32Array;
    for (let i = 0; i < frames; i++) {
      samples[2 * i + 1] = sent < 0 ? 0 : (1 + (sent + i / perMs) % STAMP_WRAP) * STAMP_SCALE;
    }
    return frames;
  };
  const sentAt = (packet: Uint8Array) =>
    new DataView(packet.buffer, packet.byteOffset).getUint32(packet.length - 4) * interval;
  const decode = decoder.decode.bind(decoder);
  const decodeFec = decoder.decodeFec.bind(decoder);
  decoder.decode = (packet, pcm) => stamp(pcm, decode(packet.subarray(0, -4), pcm), sentAt(packet));
  // The decoder conceals by asking for the FEC of an empty packet.
  decoder.decodeFec = (packet, frames, pcm) => {
    const sent = packet.length > 0 ? sentAt(packet) - interval : -1;
    return stamp(pcm, decodeFec(packet.subarray(0, -4), frames, pcm), sent);
  };
  return decoder;
}

/** Counts from the first frame that was really sent. All durations are milliseconds. */
export class Listener {
  duration = 0;
  /** Concealment and silence. */
  madeUp = 0;
  /** How many times the sender's sound broke off. */
  gaps = 0;
  /** Each gap that has ended: how long it was, and the index of the reading after it. */
  readonly breaks: { length: number; reading: number }[] = [];
  /** Once in each period that allows a reading: the place in the stream, and the time less that. */
  readonly readings: { time: number; sent: number; delay: number }[] = [];
  readonly #perMs: number;
  #missingFrames = 0;

  constructor(sampleRate = 48000) {
    this.#perMs = sampleRate / 1000;
  }

  get delay(): number {
    return this.delayBetween(0, Infinity);
  }

  delayBetween(from: number, to: number): number {
    const within = this.readings.filter(({ time }) => time >= from && time < to);
    return within.reduce((sum, { delay }) => sum + delay, 0) / within.length;
  }

  /** Takes a period of more than a millisecond that begins to sound at `time`. */
  hear(period: Float32Array, time: number): void {
    const perMs = this.#perMs;
    const last = this.readings.at(-1) ?? { delay: 0 };
    const stampAt = (frame: number) => period[2 * frame + 1] / STAMP_SCALE - 1;
    for (let i = 0; i < period.length / 2; i++) {
      const madeUp = stampAt(i) < -0.5;
      if (madeUp && this.duration === 0) continue;
      this.duration += 1 / perMs;
      if (madeUp) this.madeUp += 1 / perMs;
      else if (this.#missingFrames >= LEAST_GAP_FRAMES) {
        this.breaks.push({ length: this.#missingFrames / perMs, reading: this.readings.length });
      }
      this.#missingFrames = madeUp ? this.#missingFrames + 1 : 0;
      if (this.#missingFrames === LEAST_GAP_FRAMES) this.gaps++;
    }
    // Inside a cross-fade the stamp does not run at the speed of time, and means nothing.
    if (Math.abs(stampAt(perMs) - stampAt(0) - 1) > 0.02) return;
    const wraps = Math.round((time - last.delay - stampAt(0)) / STAMP_WRAP);
    const sent = stampAt(0) + wraps * STAMP_WRAP;
    this.readings.push({ time, sent, delay: time - sent });
  }
}

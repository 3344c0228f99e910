import type { OpusBackend } from "../codec/opus/codec.ts";
import type { Block } from "../core/block.ts";
import { Mix } from "../dsp/mix.ts";
import type { Source, Turn } from "../dsp/source.ts";
import { checkMinDelay } from "../jitter/jitter_buffer.ts";
import { JitterSource } from "../jitter/jitter_source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { type ListenerOptions, RtpSpeakers } from "./rtp_speakers.ts";
import { SenderDecoder } from "./sender_decoder.ts";
import type { Reception, RtpStats } from "./stats.ts";

/** How often senders that have gone silent, and keys that got no end, are looked for, in milliseconds. */
const SWEEP_MS = 100;

export interface RtpSourceOptions extends ListenerOptions {
  readonly minDelay?: number;
}

/** The live mix of all who send to one port: a jitter buffer for each. */
export class RtpSource implements Source, Disposable {
  readonly format: AudioFormat;

  readonly #speakers: RtpSpeakers<JitterSource>;
  readonly #mix: Mix;
  /** The turn's time. Where that is not given, the last arrival and what has been read since. */
  #time = 0;
  #sweptAt = 0;

  constructor(
    backend: OpusBackend,
    format: AudioFormat,
    latency: number,
    options: RtpSourceOptions,
  ) {
    this.format = format;
    const minDelay = checkMinDelay(options.minDelay, latency);
    const mix = this.#mix = new Mix(format);
    const decoders = new Map<JitterSource, SenderDecoder>();
    this.#speakers = new RtpSpeakers(options, () => {
      const decoder = new SenderDecoder(backend, format);
      const buffer = new JitterSource(decoder, latency, minDelay);
      decoders.set(buffer, decoder);
      mix.add(buffer);
      return buffer;
    }, (buffer) => {
      mix.remove(buffer);
      decoders.get(buffer)!.close();
      decoders.delete(buffer);
    });
  }

  get stats(): RtpStats {
    return this.#speakers.stats;
  }

  /** The figures for a reception report, of each sender. */
  reception(): Reception[] {
    return this.#speakers.reception();
  }

  hears(ssrc: number): boolean {
    return this.#speakers.hears(ssrc);
  }

  /** For a sender's RTCP report: it is still there, although it may send no RTP. */
  keepAlive(ssrc: number, now: number): void {
    this.#speakers.keepAlive(ssrc, now);
  }

  /** For a sender's BYE: it ends once the rest of its sound is out. */
  leave(ssrc: number, now: number): void {
    this.#speakers.leave(ssrc, now);
  }

  push(datagram: Uint8Array, arrivalTime: number): void {
    this.#time = arrivalTime;
    this.#speakers.push(datagram, arrivalTime);
  }

  read(out: Block, frames: number, turn: Turn): number {
    const made = this.#mix.read(out, frames, turn);
    const duration = (turn.urgent ? frames : made) * 1000 / this.format.sampleRate;
    this.#time = Number.isNaN(turn.now) ? this.#time + duration : turn.now;
    if (Math.abs(this.#time - this.#sweptAt) >= SWEEP_MS) {
      this.#speakers.sweep(this.#sweptAt = this.#time);
    }
    return made;
  }

  /** Frees the decoders. The totals in `stats` stay. */
  [Symbol.dispose](): void {
    this.#speakers.clear();
  }
}

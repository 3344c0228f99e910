import type { OpusBackend } from "../codec/opus/codec.ts";
import type { Block } from "../core/block.ts";
import { Mix } from "../dsp/mix.ts";
import type { Source, Turn } from "../dsp/source.ts";
import { checkMinDelay } from "../jitter/jitter_buffer.ts";
import { JitterSource } from "../jitter/jitter_source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { EXPIRY_MS, RtpSpeakers, type SpeakerOptions } from "./rtp_speakers.ts";
import { SenderDecoder } from "./sender_decoder.ts";
import type { RtpStats } from "./stats.ts";

/** How often senders that have gone silent are looked for, in milliseconds. */
const SWEEP_MS = 250;

export interface RtpSourceOptions extends SpeakerOptions {
  readonly minDelay?: number;
}

/** The live mix of all who send to one port: a jitter buffer for each. */
export class RtpSource implements Source, Disposable {
  readonly format: AudioFormat;

  readonly #speakers: RtpSpeakers<JitterSource>;
  readonly #mix: Mix;
  /** The last arrival time, moved on by what has been read since. */
  #time = 0;
  #sinceSweep = 0;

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

  push(datagram: Uint8Array, arrivalTime: number): void {
    this.#time = arrivalTime;
    this.#speakers.push(datagram, arrivalTime);
  }

  read(out: Block, frames: number, turn: Turn): number {
    const made = this.#mix.read(out, frames, turn);
    const duration = made * 1000 / this.format.sampleRate;
    this.#time += duration;
    if ((this.#sinceSweep += duration) >= SWEEP_MS) {
      this.#sinceSweep = 0;
      this.#speakers.expire(this.#time - EXPIRY_MS);
    }
    return made;
  }

  /** Frees the decoders. The totals in `stats` stay. */
  [Symbol.dispose](): void {
    this.#speakers.expire(Infinity);
  }
}

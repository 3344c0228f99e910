import { AudioError } from "../core/errors.ts";
import { loadOpus } from "../codec/opus/backend.ts";
import type { OpusBackend } from "../codec/opus/codec.ts";
import { OpusDecoder } from "../codec/opus/decoder.ts";
import { checkKeys } from "../core/checks.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { MixBus } from "../dsp/mix_bus.ts";
import {
  checkArrival,
  checkLatency,
  checkOutput,
  JitterBuffer,
  type JitterBufferOptions,
} from "../jitter/jitter_buffer.ts";
import { DECODE_OPTIONS, decodeFormat, type DecodeOptions } from "../jitter/decode_format.ts";
import type { RtpStats } from "./stats.ts";
import { EXPIRY_MS, RtpSpeakers, SPEAKER_OPTIONS, type SpeakerOptions } from "./rtp_speakers.ts";

/** What `RtpMixer.create` takes. */
export interface RtpMixerOptions extends DecodeOptions, SpeakerOptions, JitterBufferOptions {}

const SWEEP_MS = 250;

/**
 * RTP datagrams of any number of senders in, their live mix out: a `JitterBuffer` for each SSRC.
 * It has no socket, clock or device. Once it is closed, `push` and `pull` throw `closed`.
 *
 * @example
 * ```ts
 * import { RtpMixer } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * using mixer = await RtpMixer.create({ channels: 1 });
 * const period = new Float32Array(960);
 * for (let i = 0; i < 10; i++) {
 *   const header = [0x80, 111, 0, i, 0, 0, i * 960 >> 8, i * 960, 0, 0, 0, 7];
 *   mixer.push(Uint8Array.of(...header, 0xf8, 0xff, 0xfe), i * 20);
 *   mixer.pull(period);
 * }
 * assert.equal(mixer.stats.speakers[0].ssrc, 7);
 * assert.equal(mixer.stats.received, 10);
 * ```
 */
export class RtpMixer implements Disposable {
  /** What `pull` gives. */
  readonly format: AudioFormat;

  readonly #speakers: RtpSpeakers<JitterBuffer>;
  readonly #bus: MixBus;
  #voice = new Float32Array(0);
  /** The last arrival time, moved on by what has been pulled since. */
  #time = 0;
  #sinceSweep = 0;
  #closed = false;

  /** Loads Opus if need be. Throws `invalid-option` or what `opusInfo` throws. */
  static async create(options: RtpMixerOptions = {}): Promise<RtpMixer> {
    return new RtpMixer(await loadOpus(), options);
  }

  private constructor(backend: OpusBackend, options: RtpMixerOptions) {
    checkKeys("RtpMixer", options, [...DECODE_OPTIONS, ...SPEAKER_OPTIONS, "latency"]);
    const format = this.format = decodeFormat(options);
    const latency = checkLatency(options.latency);
    const decoders = new Map<JitterBuffer, OpusDecoder>();
    this.#bus = new MixBus(format.channels, format.sampleRate);
    this.#speakers = new RtpSpeakers(options, () => {
      const decoder = new OpusDecoder(backend, { format });
      const buffer = new JitterBuffer(decoder, { latency });
      decoders.set(buffer, decoder);
      return buffer;
    }, (buffer) => {
      decoders.get(buffer)!.close();
      decoders.delete(buffer);
    });
  }

  /** A copy of the statistics as they are now. */
  get stats(): RtpStats {
    return this.#speakers.stats;
  }

  /** Takes one datagram, and keeps no reference to it. Anything but Opus in RTP is only counted. */
  push(datagram: Uint8Array, arrivalTime: number): void {
    this.#checkOpen();
    checkArrival(datagram, arrivalTime);
    this.#time = arrivalTime;
    this.#speakers.push(datagram, arrivalTime);
  }

  /** Fills `output` with the mix. `now` is as for `JitterBuffer.pull`. */
  pull(output: Float32Array, now?: number): void {
    this.#checkOpen();
    const frames = checkOutput(output, this.format.channels);
    if (this.#voice.length !== output.length) this.#voice = new Float32Array(output.length);
    this.#bus.begin(frames);
    for (const { stream } of this.#speakers.active.values()) {
      stream.pull(this.#voice, now);
      this.#bus.add(this.#voice, 1, 1);
    }
    this.#bus.finish(output);
    const duration = frames * 1000 / this.format.sampleRate;
    this.#time += duration;
    if ((this.#sinceSweep += duration) < SWEEP_MS) return;
    this.#sinceSweep = 0;
    this.#speakers.expire(this.#time - EXPIRY_MS);
  }

  /** Frees the decoders. The totals in `stats` stay. */
  close(): void {
    this.#closed = true;
    this.#speakers.expire(Infinity);
  }

  /** The same as `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #checkOpen(): void {
    if (this.#closed) throw new AudioError("closed", "this RtpMixer is closed. Create another.");
  }
}

import { AudioError } from "../core/errors.ts";
import { loadOpus } from "../codec/opus/backend.ts";
import type { OpusBackend } from "../codec/opus/codec.ts";
import { checkKeys } from "../core/checks.ts";
import { DECODE_OPTIONS, decodeFormat, type DecodeOptions } from "../jitter/decode_format.ts";
import {
  checkArrival,
  checkLatency,
  type JitterBufferOptions,
  pullFrom,
} from "../jitter/jitter_buffer.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { KeyPress } from "./key_presses.ts";
import { RtpSource } from "./rtp_source.ts";
import { SPEAKER_OPTIONS, type SpeakerOptions } from "./rtp_speakers.ts";
import type { RtpStats } from "./stats.ts";

/** What `RtpMixer.create` takes. */
export interface RtpMixerOptions extends DecodeOptions, SpeakerOptions, JitterBufferOptions {
  /** Called once for each key that a sender presses (RFC 4733), from within `push` or `pull`. */
  readonly onKeyPress?: (press: KeyPress) => void;
}

const KEYS = [...DECODE_OPTIONS, ...SPEAKER_OPTIONS, "latency", "minDelay", "onKeyPress"];

/**
 * RTP datagrams of any number of senders in, their live mix out: a `JitterBuffer` for each SSRC.
 * It plays Opus and G.711, and has no socket, clock or device. Once it is closed, `push` and `pull`
 * throw `closed`.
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

  readonly #source: RtpSource;
  #closed = false;

  /** Loads Opus if need be. Throws `invalid-option` or what `opusInfo` throws. */
  static async create(options: RtpMixerOptions = {}): Promise<RtpMixer> {
    return new RtpMixer(await loadOpus(), options);
  }

  private constructor(backend: OpusBackend, options: RtpMixerOptions) {
    checkKeys("RtpMixer", options, KEYS);
    this.format = decodeFormat(options);
    this.#source = new RtpSource(backend, this.format, checkLatency(options.latency), options);
  }

  /** A copy of the statistics as they are now. */
  get stats(): RtpStats {
    return this.#source.stats;
  }

  /** Takes one datagram, and keeps no reference to it. What is no audio or key is only counted. */
  push(datagram: Uint8Array, arrivalTime: number): void {
    this.#checkOpen();
    checkArrival(datagram, arrivalTime);
    this.#source.push(datagram, arrivalTime);
  }

  /** Fills `output` with the mix. `now` is as for `JitterBuffer.pull`. */
  pull(output: Float32Array, now?: number): void {
    this.#checkOpen();
    pullFrom(this.#source, output, now);
  }

  /** Frees the decoders. The totals in `stats` stay. */
  close(): void {
    this.#closed = true;
    this.#source[Symbol.dispose]();
  }

  /** The same as `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #checkOpen(): void {
    if (this.#closed) throw new AudioError("closed", "this RtpMixer is closed. Create another.");
  }
}

import { G711_RATE, type G711Codec } from "../codec/g711/format.ts";
import { G711Packetizer } from "../codec/g711/packetizer.ts";
import type { OpusBackend } from "../codec/opus/codec.ts";
import { nearestCodecFormat } from "../codec/opus/format.ts";
import { OpusPacketizer, type PacketCallback } from "../codec/opus/packetizer.ts";
import type { OpusEncoderSettings } from "../codec/opus/settings.ts";
import type { AudioError } from "../core/errors.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { KeySender } from "./key_sender.ts";
import { type AdaptedSetting, LossAdapter } from "./rtcp/loss_adapter.ts";
import type { ReportBlock, SenderInfo } from "./rtcp/rtcp_packet.ts";
import type { ReportedStream } from "./rtcp/rtcp_session.ts";
import { RTP_HEADER_BYTES } from "./rtp_packet.ts";
import { RtpStamper } from "./rtp_stamper.ts";

/** One stream to send, in a form that can go to a Worker. */
export interface StreamSpec {
  /** Of the PCM: mono or stereo. */
  readonly format: AudioFormat;
  /** Opus, if there is none. */
  readonly codec?: G711Codec;
  readonly payloadType: number;
  readonly keyPayloadType: number;
  readonly settings: OpusEncoderSettings;
  /** Those of `settings` that the caller chose, and that therefore do not follow the loss. */
  readonly fixed: readonly AdaptedSetting[];
  /** A random one by default. */
  readonly ssrc?: number;
}

/** What the other side has reported of a stream, and what the encoder does about it. */
export interface FeedbackStats {
  /** The share of packets, from 0 to 1, that the last report calls lost. `null` before one. */
  reportedLoss: number | null;
  /** The jitter in the last report, in milliseconds. `null` before one. */
  reportedJitter: number | null;
  /** The bits per second that the encoder aims for now. */
  bitrate: number;
  /** Whether the encoder is asked for forward error correction now. */
  fec: boolean;
}

/** What libopus makes of `"auto"`: `user_bitrate_to_bitrate` in its `opus_encoder.c`. */
function autoBitrate(format: AudioFormat, frameDuration = 20): number {
  const { sampleRate, channels } = nearestCodecFormat(format);
  return Math.floor(60_000 / frameDuration) + sampleRate * channels;
}

/**
 * PCM in, RTP datagrams out, with key presses beside them and an encoder that answers reports. It
 * has no socket or clock. A datagram is lent to `transmit` until that returns.
 */
export class SendChain implements ReportedStream, Disposable {
  readonly packetizer: OpusPacketizer | G711Packetizer;
  /** Give it a `turn` while it is busy. */
  readonly keys: KeySender;
  /** Milliseconds of sound so far. */
  duration = 0;

  readonly #transmit: (datagram: Uint8Array) => void;
  readonly #stamper: RtpStamper;
  readonly #adapter: LossAdapter;
  readonly #autoBitrate: number;
  /** Of the stream's own RTP clock. */
  readonly #ticksPerMs: number;
  #settings: OpusEncoderSettings;
  #report: ReportBlock | undefined;
  #finished = false;
  #packets = 0;
  #payloadBytes = 0;
  /** The time at which the stamper's next timestamp falls. */
  #nextAt = NaN;

  constructor(backend: OpusBackend, spec: StreamSpec, transmit: (datagram: Uint8Array) => void) {
    const { format, codec, settings, fixed, keyPayloadType: payloadType } = spec;
    this.#transmit = transmit;
    this.#settings = settings;
    this.#stamper = new RtpStamper(spec.payloadType, settings.dtx ?? false, spec.ssrc);
    this.#ticksPerMs = codec ? G711_RATE / 1000 : TICKS_PER_MS;
    this.#autoBitrate = codec ? 8 * G711_RATE : autoBitrate(format, settings.frameDuration);
    this.#adapter = new LossAdapter(settings, fixed, this.#bitrate, format.channels);
    this.keys = new KeySender({
      ticksPerMs: this.#ticksPerMs,
      timestampAt: (now) => this.#timestampAt(now),
      send: (event, payload) =>
        this.#send(this.#stamper.stampEvent({ ...event, payloadType }, payload)),
    });
    this.packetizer = codec
      ? new G711Packetizer(codec, format, settings.frameDuration)
      : new OpusPacketizer(backend, format, settings);
  }

  get ssrc(): number {
    return this.#stamper.ssrc;
  }

  get feedback(): FeedbackStats {
    const report = this.#report;
    return {
      reportedLoss: report?.fractionLost ?? null,
      reportedJitter: report ? report.jitter / this.#ticksPerMs : null,
      bitrate: this.#bitrate,
      fec: this.#settings.fec ?? false,
    };
  }

  /** Sends live sound, which ends at `now`, as soon as it fills a packet. */
  push(pcm: Uint8Array, now: number): void {
    this.#nextAt = now;
    this.packetizer.push(pcm, this.#sendSound);
  }

  /** Sends a packet of `packetizer` that starts at `now`, after a pause. Ticks count at 48 kHz. */
  sendPacket(packet: Uint8Array, ticks: number, pauseTicks: number, now: number): void {
    // Keys that came before the first sound have started the clock.
    const afterKeys = this.duration === 0 && now > this.#nextAt;
    const pause = afterKeys ? now - this.#nextAt : pauseTicks / TICKS_PER_MS;
    if (pause > 0) this.#stamper.pause(Math.round(pause * this.#ticksPerMs));
    this.#nextAt = now + ticks / TICKS_PER_MS;
    this.#sendSound(packet, ticks);
  }

  /** Gives the last packets, and frees the encoder. Returns the error of PCM that was cut short. */
  finish(onPacket: PacketCallback): AudioError | undefined {
    this.#finished = true;
    return this.packetizer.finish(onPacket);
  }

  senderInfo(now: number): SenderInfo | undefined {
    if (this.#packets === 0) return undefined;
    return { timestamp: this.#timestampAt(now), packets: this.#packets, bytes: this.#payloadBytes };
  }

  takeReport(block: ReportBlock): void {
    // A report that was sent twice must not cut the bitrate twice.
    const isNews = block.highestSequence !== this.#report?.highestSequence;
    this.#report = block;
    if (!isNews || this.#finished || !(this.packetizer instanceof OpusPacketizer)) return;
    const changes = this.#adapter.update(block.fractionLost);
    const settings = this.#settings;
    const names = Object.keys(changes) as AdaptedSetting[];
    if (names.every((name) => changes[name] === settings[name])) return;
    this.#settings = { ...settings, ...changes };
    this.packetizer.configure(changes, this.#sendSound);
  }

  [Symbol.dispose](): void {
    this.#finished = true;
    this.packetizer[Symbol.dispose]();
  }

  get #bitrate(): number {
    const { bitrate } = this.#settings;
    return typeof bitrate === "number" ? bitrate : this.#autoBitrate;
  }

  #timestampAt(now: number): number {
    if (Number.isNaN(this.#nextAt)) this.#nextAt = now;
    return (this.#stamper.timestamp + Math.round((now - this.#nextAt) * this.#ticksPerMs)) >>> 0;
  }

  readonly #sendSound = (packet: Uint8Array, ticks: number): void => {
    const datagram = this.#stamper.stamp(packet, ticks * this.#ticksPerMs / TICKS_PER_MS);
    if (datagram) this.#send(datagram);
    this.duration += ticks / TICKS_PER_MS;
  };

  #send(datagram: Uint8Array): void {
    this.#packets++;
    this.#payloadBytes += datagram.length - RTP_HEADER_BYTES;
    this.#transmit(datagram);
  }
}

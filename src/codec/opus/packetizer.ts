import { copyBytes, viewCache } from "../../core/block.ts";
import type { AudioError } from "../../core/errors.ts";
import { PcmConverter } from "../../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  pcmBytes,
  type PcmChunk,
  sameFormat,
} from "../../pcm/format.ts";
import { truncatedFrame } from "../../pcm/truncation.ts";
import type { OpusBackend } from "./codec.ts";
import { OpusEncoder } from "./encoder.ts";
import { nearestCodecFormat } from "./format.ts";
import type { OpusMapping } from "./mapping.ts";
import { OPUS_RATE } from "./packet.ts";
import { checkSettings, type OpusEncoderSettings } from "./settings.ts";
import { expectOk } from "./status.ts";

/** `packet` is lent until the call returns. `frames` is its length at 48 kHz. */
export type PacketCallback = (packet: Uint8Array, frames: number) => void;

/** Input is converted this much at a time, so that a large chunk needs no large buffer. */
const CONVERT_BYTES = 8192;

/** Turns PCM of any format, cut anywhere, into packets, each as soon as its frame is full. */
export class OpusPacketizer implements Disposable {
  /** The PCM that it takes. */
  readonly format: AudioFormat;
  readonly mapping: OpusMapping;
  /** The frames at 48 kHz that a decoder gives before the input's first. */
  readonly preSkip: number;

  readonly #encoder: OpusEncoder;
  readonly #converter: PcmConverter | null;
  readonly #converted: Uint8Array;
  readonly #packet: Uint8Array;
  readonly #packetOf = viewCache((length) => this.#packet.subarray(0, length));
  /** 48 kHz over the codec's rate. */
  readonly #scale: number;
  /** One packet's worth of PCM, full up to `#filled`. */
  #frame = new Uint8Array(0);
  #filled = 0;
  #inputBytes = 0;
  #encodedFrames = 0;

  /** Throws `invalid-option` or `unsupported`. */
  constructor(backend: OpusBackend, format: AudioFormatInit, settings: OpusEncoderSettings = {}) {
    this.format = audioFormat(format);
    const coded = nearestCodecFormat(this.format);
    this.#converter = sameFormat(this.format, coded) ? null : new PcmConverter(this.format, coded);
    this.#converted = new Uint8Array(this.#converter?.maxOutputBytes(CONVERT_BYTES) ?? 0);
    const options = { ...checkSettings(settings, coded.channels), format: coded };
    this.#encoder = new OpusEncoder(backend, options);
    this.#packet = new Uint8Array(this.#encoder.maxPacketBytes);
    this.#scale = OPUS_RATE / coded.sampleRate;
    this.mapping = this.#encoder.mapping;
    this.preSkip = this.#encoder.lookaheadFrames * this.#scale;
    this.#startFrame();
  }

  /** The length of the input so far at 48 kHz, rounded up. */
  get inputFrames(): number {
    const frames = Math.floor(this.#inputBytes / bytesPerFrame(this.format));
    return Math.ceil(frames * OPUS_RATE / this.format.sampleRate);
  }

  /** The length of all packets so far at 48 kHz. */
  get encodedFrames(): number {
    return this.#encodedFrames;
  }

  /** `onPacket` gets the packets that a shorter `frameDuration` fills from the PCM in hand. */
  configure(settings: OpusEncoderSettings, onPacket: PacketCallback): void {
    this.#encoder.configure(settings);
    const [waiting, bytes] = [this.#frame, this.#filled];
    this.#startFrame();
    this.#take(waiting, bytes, onPacket);
  }

  /** Keeps no reference to `chunk`. Throws `invalid-option` if it is not PCM of our format. */
  push(chunk: PcmChunk, onPacket: PacketCallback): void {
    const bytes = pcmBytes(chunk, this.format);
    this.#inputBytes += bytes.length;
    if (!this.#converter) return this.#take(bytes, bytes.length, onPacket);
    for (let at = 0; at < bytes.length; at += CONVERT_BYTES) {
      const piece = bytes.length > CONVERT_BYTES ? bytes.subarray(at, at + CONVERT_BYTES) : bytes;
      this.#take(this.#converted, this.#converter.convert(piece, this.#converted), onPacket);
    }
  }

  /**
   * Pads with silence until the packets hold `preSkip + inputFrames`, and closes. If the input
   * ended inside a frame, returns the `truncated` error to report once the packets are delivered.
   */
  finish(onPacket: PacketCallback): AudioError | undefined {
    try {
      const frameBytes = bytesPerFrame(this.format);
      const extra = this.#inputBytes % frameBytes;
      if (this.#converter) {
        this.#take(this.#converted, this.#converter.flush(this.#converted), onPacket);
      } else this.#filled -= extra;
      while (this.#encodedFrames < this.preSkip + this.inputFrames) {
        const silence = new Uint8Array(this.#frame.length - this.#filled);
        this.#take(silence, silence.length, onPacket);
      }
      return extra === 0 ? undefined : truncatedFrame(extra, this.format);
    } finally {
      this.close();
    }
  }

  close(): void {
    this.#encoder.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #startFrame(): void {
    this.#frame = new Uint8Array(this.#encoder.packetFrames * bytesPerFrame(this.#encoder.format));
    this.#filled = 0;
  }

  #take(pcm: Uint8Array, end: number, onPacket: PacketCallback): void {
    for (let at = 0; at < end;) {
      const count = Math.min(this.#frame.length - this.#filled, end - at);
      if (count === this.#frame.length) {
        this.#encode(count === pcm.length ? pcm : pcm.subarray(at, at + count), onPacket);
      } else {
        copyBytes(pcm, at, this.#frame, this.#filled, count);
        this.#filled += count;
        if (this.#filled === this.#frame.length) this.#encode(this.#frame, onPacket);
      }
      at += count;
    }
  }

  #encode(pcm: Uint8Array, onPacket: PacketCallback): void {
    const bytes = expectOk(this.#encoder.encode(pcm, this.#packet), "encode this frame");
    const frames = this.#encoder.packetFrames * this.#scale;
    this.#filled = 0;
    this.#encodedFrames += frames;
    onPacket(this.#packetOf(bytes), frames);
  }
}

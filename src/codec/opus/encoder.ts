import { checkBytes, checkKeys } from "../../core/checks.ts";
import { type AudioFormat, type AudioFormatInit, bytesPerFrame } from "../../pcm/format.ts";
import { loadOpus } from "./backend.ts";
import { Ctl, type EncoderCodec, type OpusBackend, type OpusPcm } from "./codec.ts";
import { checkCodecFormat, checkPcm } from "./format.ts";
import { checkCreated, CodecHandle } from "./handle.ts";
import { InputArranger } from "./input_arranger.ts";
import { mappingOfFormat, type OpusMapping } from "./mapping.ts";
import {
  APPLICATIONS,
  applySettings,
  changeSettings,
  checkSettings,
  type OpusEncoderSettings,
  SETTING_NAMES,
} from "./settings.ts";
import { OpusStatus } from "./status.ts";

/** What `OpusEncoder.create` takes. */
export interface OpusEncoderOptions extends OpusEncoderSettings {
  /** 8, 12, 16, 24 or 48 kHz; `s16` or `f32` in the machine's byte order. */
  readonly format: AudioFormatInit;
}

/** Six coded frames of 1,275 bytes, which is 120 ms at the top bitrate, and their header. */
const MAX_BYTES_PER_STREAM = 7680;

/**
 * Turns one packet's worth of PCM into a packet, in the caller's buffers. For PCM of any format
 * and length, use `OpusEncoderStream`. Its methods throw `invalid-option` or `closed`.
 *
 * @example
 * ```ts
 * import { OpusEncoder } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
 * using encoder = await OpusEncoder.create({ format, bitrate: 64000, vbr: false });
 * const packet = new Uint8Array(encoder.maxPacketBytes);
 * assert.equal(encoder.encode(new Int16Array(2 * encoder.packetFrames), packet), 160);
 * ```
 */
export class OpusEncoder implements Disposable {
  /** The PCM that it takes. */
  readonly format: AudioFormat;
  /** What a decoder of another format, or a container, has to know of the channels. */
  readonly mapping: OpusMapping;
  /** The frames, at its own rate, by which the decoded sound lags the input. */
  readonly lookaheadFrames: number;
  /** A buffer of this size holds any packet, whatever the settings. */
  readonly maxPacketBytes: number;

  readonly #handle: CodecHandle<EncoderCodec>;
  readonly #frameBytes: number;
  readonly #arranger: InputArranger;
  #settings: OpusEncoderSettings;
  #packetFrames = 0;

  /** Loads Opus if need be. Throws `invalid-option`, `unsupported` or what `opusInfo` throws. */
  static async create(options: OpusEncoderOptions): Promise<OpusEncoder> {
    return new OpusEncoder(await loadOpus(), options);
  }

  /** @internal Use `create`. */
  constructor(backend: OpusBackend, options: OpusEncoderOptions) {
    checkCreated("OpusEncoder", backend);
    checkKeys("OpusEncoder", options, ["format", ...SETTING_NAMES]);
    const { format, ...settings } = options;
    this.format = checkCodecFormat(format);
    this.#settings = checkSettings(settings, this.format.channels);
    this.#frameBytes = bytesPerFrame(this.format);
    this.mapping = mappingOfFormat(this.format);
    this.maxPacketBytes = MAX_BYTES_PER_STREAM * this.mapping.streams;
    this.#arranger = new InputArranger(this.format);

    const application = APPLICATIONS[this.#settings.application ?? "audio"];
    const codec = backend.encoder(this.format, this.mapping, application);
    this.#apply(codec);
    this.lookaheadFrames = codec.get(Ctl.getLookahead);
    this.#handle = new CodecHandle("OpusEncoder", codec);
  }

  /** The frames of PCM in each packet. */
  get packetFrames(): number {
    return this.#packetFrames;
  }

  /** The range coder's state after the last packet. A decoder that read it right has the same. */
  get finalRange(): number {
    return this.#handle.codec.get(Ctl.getFinalRange) >>> 0;
  }

  /**
   * Encodes exactly `packetFrames` frames. Returns the bytes written to `packet`, or a negative
   * `OpusStatus`. A `packet` too short for the bitrate lowers the quality to fit.
   */
  encode(pcm: OpusPcm, packet: Uint8Array): number {
    const { codec } = this.#handle;
    checkPcm(pcm, this.format);
    checkBytes("packet", packet);
    const frames = this.#packetFrames;
    if (pcm.byteLength !== frames * this.#frameBytes) return OpusStatus.badArgument;
    if (packet.length === 0) return OpusStatus.bufferTooSmall;
    const maxBytes = Math.min(packet.length, this.maxPacketBytes);
    return codec.encode(this.#arranger.arrange(pcm), frames, packet, maxBytes);
  }

  /** Changes the settings that are named, from the next packet on. Throws `invalid-option`. */
  configure(settings: OpusEncoderSettings): void {
    const { codec } = this.#handle;
    this.#settings = changeSettings(this.#settings, settings, this.format.channels);
    this.#apply(codec);
  }

  /** Frees the codec. Closing twice does no harm. */
  close(): void {
    this.#handle.close();
  }

  /** The same as `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #apply(codec: EncoderCodec): void {
    applySettings(codec, this.#settings);
    this.#packetFrames = (this.#settings.frameDuration ?? 20) * this.format.sampleRate / 1000;
  }
}

import { checkBytes, checkKeys, checkNumber, invalidOption } from "../../core/checks.ts";
import { type AudioFormat, type AudioFormatInit, SAMPLE_BYTES } from "../../pcm/format.ts";
import { loadOpus } from "./backend.ts";
import { Ctl, type DecoderCodec, type OpusBackend, type OpusPcm } from "./codec.ts";
import { checkCodecFormat, checkPcm } from "./format.ts";
import { checkCreated, CodecHandle } from "./handle.ts";
import { checkMapping, mappingInto, mappingOfFormat, type OpusMapping } from "./mapping.ts";
import { MAX_PACKET_FRAMES, MAX_STREAM_BYTES, MIN_PACKET_FRAMES, OPUS_RATE } from "./packet.ts";
import { OpusStatus } from "./status.ts";

/** What can change while a decoder runs. */
export interface OpusDecoderSettings {
  /** In dB, from -128 to 128. 0 by default. */
  readonly gainDb?: number;
}

/** What `OpusDecoder.create` takes. */
export interface OpusDecoderOptions extends OpusDecoderSettings {
  /** 8, 12, 16, 24 or 48 kHz; `s16` or `f32` in the machine's byte order. */
  readonly format: AudioFormatInit;
  /** By default what our encoder gives `format`. Mono and stereo packets need none. */
  readonly mapping?: OpusMapping;
}

const NO_PACKET = new Uint8Array(0);

/** The gain that is given, if any. Throws `invalid-option`. */
export function checkGain(settings: OpusDecoderSettings): number | undefined {
  checkKeys("the Opus decoder", settings, ["gainDb"]);
  return settings.gainDb === undefined
    ? undefined
    : checkNumber("gainDb", settings.gainDb, -128, 128);
}

/**
 * Turns packets into PCM, in the caller's buffers. Bad data gives a negative `OpusStatus` and no
 * exception. Its methods throw `invalid-option` for a wrong kind of argument, or `closed`.
 *
 * @example
 * ```ts
 * import { OpusDecoder } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
 * using decoder = await OpusDecoder.create({ format });
 * const pcm = new Float32Array(2 * decoder.maxFrames);
 * const silence = Uint8Array.of(0xf8, 0xff, 0xfe);
 * assert.equal(decoder.decode(silence, pcm), 960);
 * assert.equal(decoder.conceal(480, pcm), 480);
 * ```
 */
export class OpusDecoder implements Disposable {
  /** The PCM that it gives. */
  readonly format: AudioFormat;
  /** The frames in the longest packet, 120 ms. A buffer of this many holds any result. */
  readonly maxFrames: number;

  readonly #handle: CodecHandle<DecoderCodec>;
  readonly #sampleBytes: number;
  readonly #frameBytes: number;
  readonly #minFrames: number;
  readonly #maxPacketBytes: number;
  #scratch: Uint8Array | undefined;

  /** Loads Opus if need be. Throws `invalid-option`, `unsupported` or what `opusInfo` throws. */
  static async create(options: OpusDecoderOptions): Promise<OpusDecoder> {
    return new OpusDecoder(await loadOpus(), options);
  }

  /** @internal Use `create`. */
  constructor(backend: OpusBackend, options: OpusDecoderOptions) {
    checkCreated("OpusDecoder", backend);
    checkKeys("OpusDecoder", options, ["format", "mapping", "gainDb"]);
    const format = this.format = checkCodecFormat(options.format);
    const mapping = options.mapping === undefined
      ? mappingOfFormat(format)
      : checkMapping(options.mapping);
    const gainDb = checkGain({ gainDb: options.gainDb });
    this.maxFrames = MAX_PACKET_FRAMES * format.sampleRate / OPUS_RATE;
    this.#minFrames = MIN_PACKET_FRAMES * format.sampleRate / OPUS_RATE;
    this.#sampleBytes = SAMPLE_BYTES[format.sampleFormat];
    this.#frameBytes = this.#sampleBytes * format.channels;
    this.#maxPacketBytes = MAX_STREAM_BYTES * mapping.streams;
    const codec = backend.decoder(format, mappingInto(format, mapping));
    this.#handle = new CodecHandle("OpusDecoder", codec);
    this.configure({ gainDb });
  }

  /** The range coder's state after the last packet. It equals the encoder's if all went right. */
  get finalRange(): number {
    return this.#handle.codec.get(Ctl.getFinalRange) >>> 0;
  }

  /**
   * Decodes a packet to the start of `pcm`. Returns its frames, or a negative `OpusStatus`. A
   * packet may have up to 61,440 bytes for each of its streams.
   */
  decode(packet: Uint8Array, pcm: OpusPcm): number {
    const { codec } = this.#handle;
    checkBytes("packet", packet);
    checkPcm(pcm, this.format);
    // libopus would take an empty packet for a loss, and invent sound to fill all of `pcm`.
    if (packet.length === 0) return OpusStatus.invalidPacket;
    const room = Math.min(this.maxFrames, Math.floor(pcm.byteLength / this.#frameBytes));
    return room === 0 ? OpusStatus.bufferTooSmall : this.#run(codec, packet, pcm, room, 0);
  }

  /**
   * Makes up `frames` in place of lost sound: a multiple of 2.5 ms, up to `maxFrames`. Returns
   * that count, or a negative `OpusStatus`.
   */
  conceal(frames: number, pcm: OpusPcm): number {
    return this.decodeFec(NO_PACKET, frames, pcm);
  }

  /**
   * Like `conceal`, but rebuilds the end of the gap from the FEC in the packet that follows it,
   * if that has any. Afterwards, `decode` that packet as usual.
   */
  decodeFec(nextPacket: Uint8Array, frames: number, pcm: OpusPcm): number {
    const { codec } = this.#handle;
    checkBytes("nextPacket", nextPacket);
    if (typeof frames !== "number") throw invalidOption("frames", "a number", frames);
    checkPcm(pcm, this.format);
    if (!(frames > 0 && frames <= this.maxFrames && frames % this.#minFrames === 0)) {
      return OpusStatus.badArgument;
    }
    if (pcm.byteLength < frames * this.#frameBytes) return OpusStatus.bufferTooSmall;
    return this.#run(codec, nextPacket, pcm, frames, nextPacket.length > 0 ? 1 : 0);
  }

  /** Changes the settings that are named, from the next packet on. Throws `invalid-option`. */
  configure(settings: OpusDecoderSettings): void {
    const { codec } = this.#handle;
    const gainDb = checkGain(settings);
    if (gainDb !== undefined) codec.set(Ctl.setGain, Math.min(32767, Math.round(gainDb * 256)));
  }

  /** Forgets the sound so far, as a seek or a new sender requires. The gain stays. */
  reset(): void {
    this.#handle.codec.set(Ctl.resetState, 0);
  }

  /** Frees the codec. Closing twice does no harm. */
  close(): void {
    this.#handle.close();
  }

  /** The same as `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #run(codec: DecoderCodec, packet: Uint8Array, pcm: OpusPcm, room: number, fec: 0 | 1): number {
    if (packet.length > this.#maxPacketBytes) return OpusStatus.invalidPacket;
    if (pcm.byteOffset % this.#sampleBytes === 0) return codec.decode(packet, pcm, room, fec);
    // C requires aligned samples. Only a view of bytes can be anything else.
    const aligned = this.#scratch ??= new Uint8Array(this.maxFrames * this.#frameBytes);
    const frames = codec.decode(packet, aligned, room, fec);
    if (frames > 0) pcm.set(aligned.subarray(0, frames * this.#frameBytes));
    return frames;
  }
}

/** PCM as a codec of the jitter buffer: floats at 48 kHz, so that a frame is a tick. */
import { Block } from "../core/block.ts";
import type { AudioError } from "../core/errors.ts";
import { Concealer } from "../dsp/concealer.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import type { LiveCodec, LiveDecoder } from "../jitter/live_codec.ts";
import { MIN_PACKET_TICKS } from "../jitter/sequencer.ts";
import { convertToChunk, PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame, type PcmChunk } from "../pcm/format.ts";
import { silenceNonFinite } from "../pcm/silence.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";

/** 20 ms. The buffer drops whole packets, and takes none above 8 KiB. */
const MAX_PACKET_FRAMES = 960;

/** Cuts PCM of any format into packets. More than two channels are mixed down. */
export class PcmPacketizer {
  readonly format: AudioFormat;
  readonly #from: AudioFormat;
  readonly #converter: PcmConverter;
  readonly #queue = new SegmentQueue();
  readonly #emit: (packet: Uint8Array) => void;

  /** Each packet has a buffer of its own. */
  constructor(from: AudioFormat, emit: (packet: Uint8Array) => void) {
    this.#from = from;
    this.format = decodeFormat({ channels: Math.min(2, from.channels) });
    this.#converter = new PcmConverter(from, this.format);
    this.#emit = emit;
  }

  push(chunk: PcmChunk): void {
    this.#queue.write(convertToChunk(this.#converter, chunk));
    if (this.#frames >= MIN_PACKET_TICKS) this.#emitAll();
  }

  /** Emits the rest. Returns what is wrong with an end here. */
  finish(): AudioError | undefined {
    const { pendingBytes } = this.#converter;
    this.#queue.write(convertToChunk(this.#converter));
    const missing = this.#frames > 0 ? Math.max(0, MIN_PACKET_TICKS - this.#frames) : 0;
    this.#queue.write(new Uint8Array(missing * bytesPerFrame(this.format)));
    this.#emitAll();
    return pendingBytes > 0 ? truncatedFrame(pendingBytes, this.#from) : undefined;
  }

  get #frames(): number {
    return this.#queue.length / bytesPerFrame(this.format);
  }

  /** In packets of one length, so that no short rest has to wait for the next chunk. */
  #emitAll(): void {
    for (let count = Math.ceil(this.#frames / MAX_PACKET_FRAMES); count > 0; count--) {
      const packet = new Uint8Array(Math.ceil(this.#frames / count) * bytesPerFrame(this.format));
      this.#queue.read(packet);
      // One NaN would spread through the buffer's measures of level and pitch.
      silenceNonFinite(packet, packet.length, this.format);
      this.#emit(packet);
    }
  }
}

/** Shared, because nothing stays in it between two calls. */
const aligned = new Block();

/** Passes such packets on as they are, and hides the edges of a stall. */
export class PcmDecoder implements LiveDecoder {
  readonly format: AudioFormat;
  readonly codec: LiveCodec;
  readonly #concealer: Concealer;

  constructor(format: AudioFormat) {
    const frameBytes = bytesPerFrame(format);
    this.format = format;
    this.codec = {
      name: "pcm",
      clockRate: format.sampleRate,
      ticks: (packet) => packet.length / frameBytes,
      hasFec: () => false,
    };
    this.#concealer = new Concealer(format.channels, format.sampleRate);
  }

  decode(packet: Uint8Array, pcm: Float32Array): number {
    aligned.copyOf(packet, 0, packet.length);
    const samples = aligned.firstFloats(packet.length / Float32Array.BYTES_PER_ELEMENT);
    this.#concealer.pass(samples);
    pcm.set(samples);
    return this.codec.ticks(packet);
  }

  decodeFec(): number {
    return -1;
  }

  conceal(frames: number, pcm: Float32Array): number {
    const samples = aligned.firstFloats(frames * this.format.channels);
    this.#concealer.conceal(samples);
    pcm.set(samples);
    return frames;
  }

  rest(): void {
    this.#concealer.reset();
  }
}

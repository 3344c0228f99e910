import { Block, copyBytes } from "../../core/block.ts";
import { checkChoice } from "../../core/checks.ts";
import type { AudioError } from "../../core/errors.ts";
import { PcmConverter } from "../../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  pcmBytes,
  type PcmChunk,
} from "../../pcm/format.ts";
import { truncatedFrame } from "../../pcm/truncation.ts";
import { OPUS_RATE } from "../opus/packet.ts";
import type { PacketCallback } from "../opus/packetizer.ts";
import { G711_RATE, type G711Codec, g711Format } from "./format.ts";

/** Opus's lengths, so that options mean the same for each codec, and the 30 ms of many phones. */
const FRAME_DURATIONS = [2.5, 5, 10, 20, 30, 40, 60, 80, 100, 120];
/** Input is converted this much at a time, so that a large chunk needs no large buffer. */
const CONVERT_BYTES = 8192;
const SILENCE = { pcmu: 0xff, pcma: 0xd5 };

/** 20 by default. Throws `invalid-option`. */
export function checkG711FrameDuration(frameDuration: number | undefined): number {
  return checkChoice("frameDuration", frameDuration ?? 20, FRAME_DURATIONS);
}

/**
 * Turns PCM of any format, cut anywhere, into G.711 packets, each as soon as it is full. Like
 * `OpusPacketizer`, it tells a packet's length at 48 kHz; RTP's timestamps count a sixth of that.
 */
export class G711Packetizer implements Disposable {
  /** The PCM that it takes. */
  readonly format: AudioFormat;

  readonly #converter: PcmConverter;
  readonly #converted = new Block();
  readonly #silence: number;
  /** Full up to `#filled`. */
  readonly #packet: Uint8Array;
  #filled = 0;

  /** Throws `invalid-option`. */
  constructor(codec: G711Codec, format: AudioFormatInit, frameDuration?: number) {
    this.format = audioFormat(format);
    this.#converter = new PcmConverter(this.format, g711Format(codec));
    this.#converted.reserve(this.#converter.maxOutputBytes(CONVERT_BYTES));
    this.#silence = SILENCE[codec];
    this.#packet = new Uint8Array(checkG711FrameDuration(frameDuration) * G711_RATE / 1000);
  }

  /** Keeps no reference to `chunk`. Throws `invalid-option` if it is not PCM of our format. */
  push(chunk: PcmChunk, onPacket: PacketCallback): void {
    const bytes = pcmBytes(chunk, this.format);
    for (let at = 0; at < bytes.length; at += CONVERT_BYTES) {
      const piece = bytes.length > CONVERT_BYTES ? bytes.subarray(at, at + CONVERT_BYTES) : bytes;
      this.#take(this.#converter.convert(piece, this.#converted.bytes), onPacket);
    }
  }

  /** Gives the rest, padded with silence. Returns `truncated` if the input ended inside a frame. */
  finish(onPacket: PacketCallback): AudioError | undefined {
    const extra = this.#converter.pendingBytes;
    this.#take(this.#converter.flush(this.#converted.bytes), onPacket);
    if (this.#filled > 0) {
      this.#packet.fill(this.#silence, this.#filled);
      this.#emit(onPacket);
    }
    return extra === 0 ? undefined : truncatedFrame(extra, this.format);
  }

  /** It holds nothing native. This lets it stand wherever an `OpusPacketizer` does. */
  [Symbol.dispose](): void {}

  #take(bytes: number, onPacket: PacketCallback): void {
    const packet = this.#packet;
    for (let at = 0; at < bytes;) {
      const count = Math.min(packet.length - this.#filled, bytes - at);
      copyBytes(this.#converted.bytes, at, packet, this.#filled, count);
      at += count;
      if ((this.#filled += count) === packet.length) this.#emit(onPacket);
    }
  }

  #emit(onPacket: PacketCallback): void {
    this.#filled = 0;
    onPacket(this.#packet, this.#packet.length * OPUS_RATE / G711_RATE);
  }
}

import { AudioError } from "../../core/errors.ts";
import { checkBytes } from "../../core/checks.ts";
import { convertToChunk, PcmConverter } from "../../pcm/converter.ts";
import { type AudioFormat, audioFormat, bytesPerFrame, sameFormat } from "../../pcm/format.ts";
import type { OpusBackend } from "./codec.ts";
import { OpusDecoder, type OpusDecoderSettings } from "./decoder.ts";
import { nearestCodecFormat } from "./format.ts";
import { isPlain, layoutOfMapping, type OpusMapping } from "./mapping.ts";
import { isCeltOnly, OPUS_RATE, packetFrames, packetHasFec } from "./packet.ts";

/** What a decoder stream has met so far. */
export interface OpusDecoderStats {
  /** Packets that decoded. */
  decodedPackets: number;
  /** Packets that did not decode. */
  corruptPackets: number;
  /** Lost or corrupt packets that were replaced with made-up sound. */
  concealedPackets: number;
  /** Lost or corrupt packets that were rebuilt from the FEC in the next one. */
  rebuiltPackets: number;
}

export interface DepacketizerOptions extends OpusDecoderSettings {
  readonly format: AudioFormat;
  readonly mapping: OpusMapping;
  readonly strict: boolean;
  /** Counted into. */
  readonly stats: OpusDecoderStats;
  /** `pcm` has a buffer of its own, and is the callback's to keep. */
  readonly onPcm: (pcm: Uint8Array<ArrayBuffer>) => void;
}

/** How files begin, as Latin-1. Few of these are malformed as packets, so they would play. */
const CONTAINERS: readonly [name: string, start: RegExp][] = [
  ["an Ogg", /^OggS/],
  ["a WebM", /^.E\xdf\xa3/s],
  ["a WAV", /^(RIFF|RIFX|RF64|BW64)....WAVE/s],
];
const SIGNATURE_BYTES = 12;

const NO_PACKET = new Uint8Array(0);
const USUAL_PACKET_FRAMES = 960;

/** The format to decode into, from which `format` is the least work away. */
function decodedFormat(format: AudioFormat, mapping: OpusMapping): AudioFormat {
  const nearest = nearestCodecFormat(format);
  if (isPlain(mapping) && format.channels <= 2) return nearest;
  const channels = mapping.table.length;
  const layout = layoutOfMapping(channels, mapping.family);
  if (!layout && channels === format.channels) return nearest;
  const sampleFormat = channels > format.channels ? "f32" : nearest.sampleFormat;
  return audioFormat({ ...nearest, sampleFormat, channels, layout });
}

/** Turns packets into PCM of any format, and fills the place of each lost or corrupt one. */
export class OpusDepacketizer {
  readonly #decoder: OpusDecoder;
  readonly #converter: PcmConverter | null;
  readonly #options: DepacketizerOptions;
  readonly #frameBytes: number;
  /** Decoded PCM on its way to the converter. */
  #scratch = new Uint8Array(0);
  #firstBytes = "";
  /** The length at 48 kHz of the last good packet, which a missing one is taken to share. */
  #lastFrames = 0;
  #fecPossible = true;
  /** A missing packet waits for the FEC that the next may bring. */
  #waiting = false;

  /** Throws `invalid-option` or `unsupported`. */
  constructor(backend: OpusBackend, options: DepacketizerOptions) {
    const { format, mapping, gainDb } = this.#options = options;
    const decoded = decodedFormat(format, mapping);
    this.#converter = sameFormat(decoded, format) ? null : new PcmConverter(decoded, format);
    this.#frameBytes = bytesPerFrame(decoded);
    this.#decoder = new OpusDecoder(backend, { format: decoded, mapping, gainDb });
  }

  configure(settings: OpusDecoderSettings): void {
    this.#decoder.configure(settings);
  }

  /** An empty packet is a lost one. Throws `invalid-option`, `unsupported` or `corrupt`. */
  push(packet: Uint8Array): void {
    checkBytes("a packet", packet);
    if (this.#firstBytes.length < SIGNATURE_BYTES) this.#refuseContainer(packet);
    const frames = packetFrames(packet);
    if (this.#waiting) this.#fill(frames > 0 ? packet : NO_PACKET);
    if (packet.length > 0) {
      if (frames > 0 && this.#decode(packet, frames)) return;
      this.#countCorrupt(packet);
    }
    if (this.#fecPossible) this.#waiting = true;
    else this.#fill(NO_PACKET);
  }

  /** Gives what is still held back. */
  finish(): undefined {
    if (this.#waiting) this.#fill(NO_PACKET);
    this.#deliver();
  }

  close(): void {
    this.#decoder.close();
  }

  #refuseContainer(chunk: Uint8Array): void {
    this.#firstBytes += String.fromCharCode(...chunk.subarray(0, SIGNATURE_BYTES));
    const found = CONTAINERS.find(([, start]) => start.test(this.#firstBytes));
    if (!found) return;
    const message = `this is ${found[0]} container, not bare Opus packets. Read it with openAudio.`;
    throw new AudioError("unsupported", message);
  }

  #countCorrupt(packet: Uint8Array): void {
    const { stats, strict, mapping } = this.#options;
    stats.corruptPackets++;
    if (!strict) return;
    const message = `a chunk of ${packet.length} bytes, after ${stats.decodedPackets} good ones, ` +
      `is no Opus packet of ${mapping.table.length} channels. ` +
      "Write one whole packet per chunk, or leave out `strict` to conceal it.";
    throw new AudioError("corrupt", message);
  }

  #decode(packet: Uint8Array, frames: number): boolean {
    const pcm = this.#roomFor(frames);
    if (this.#decoder.decode(packet, pcm) < 0) return false;
    this.#lastFrames = frames;
    this.#fecPossible = !isCeltOnly(packet);
    this.#options.stats.decodedPackets++;
    this.#deliver(pcm);
    return true;
  }

  /** Fills the place of one missing packet, which `next` follows if it is not empty. */
  #fill(next: Uint8Array): void {
    const { stats, mapping } = this.#options;
    const nextFrames = packetFrames(next);
    const frames = this.#lastFrames || (nextFrames > 0 ? nextFrames : USUAL_PACKET_FRAMES);
    const pcm = this.#roomFor(frames);
    const count = pcm.length / this.#frameBytes;
    const recoverable = nextFrames <= frames && packetHasFec(next, mapping.streams);
    if (recoverable && this.#decoder.decodeFec(next, count, pcm) > 0) stats.rebuiltPackets++;
    else {
      this.#decoder.conceal(count, pcm);
      stats.concealedPackets++;
    }
    this.#waiting = false;
    this.#deliver(pcm);
  }

  /** A buffer for exactly `frames` at 48 kHz, once decoded. */
  #roomFor(frames: number): Uint8Array<ArrayBuffer> {
    const bytes = frames * this.#decoder.format.sampleRate / OPUS_RATE * this.#frameBytes;
    if (!this.#converter) return new Uint8Array(bytes);
    if (this.#scratch.length !== bytes) this.#scratch = new Uint8Array(bytes);
    return this.#scratch;
  }

  /** With no `pcm`, delivers what the converter has held back. */
  #deliver(pcm?: Uint8Array<ArrayBuffer>): void {
    const output = this.#converter ? convertToChunk(this.#converter, pcm) : pcm;
    if (output?.length) this.#options.onPcm(output);
  }
}

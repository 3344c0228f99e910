import { loadOpus } from "../codec/opus/backend.ts";
import type { OpusBackend } from "../codec/opus/codec.ts";
import { OpusDecoder } from "../codec/opus/decoder.ts";
import { layoutOfMapping } from "../codec/opus/mapping.ts";
import { MAX_PACKET_FRAMES, OPUS_RATE, packetFrames } from "../codec/opus/packet.ts";
import { type AudioFormat, audioFormat, bytesPerFrame, sameLayout } from "../pcm/format.ts";
import { NO_BYTES } from "../io/bytes.ts";
import type { OpusHeader } from "../format/opus_header.ts";
import { BLOCK_BYTES, type PcmBlock, type ReadContext, type Track } from "../format/track.ts";
import { type OpusDemuxer, PRE_ROLL_FRAMES, type StoredPacket } from "../format/opus_demuxer.ts";

function decodedFormat({ channels, mapping }: OpusHeader, sampleFormat: "s16" | "f32") {
  const layout = layoutOfMapping(channels, mapping.family);
  return audioFormat({ sampleRate: OPUS_RATE, channels, sampleFormat, layout });
}

/** Decodes and trims the packets of a demuxer, or hands them on as they are. */
export class OpusTrack implements Track {
  readonly format: AudioFormat;
  readonly frames: number | null;
  readonly estimatedDuration?: number;
  readonly header: OpusHeader;
  readonly #demuxer: OpusDemuxer;
  readonly #input: ReadContext;
  #packets: StoredPacket[] = [];
  #next = 0;
  /** Audio before this frame is dropped. Set by a seek until the frame is reached. */
  #target = -Infinity;
  #backend?: OpusBackend;
  #link?: { header: OpusHeader; decoder: OpusDecoder; format: AudioFormat };
  #pcm = NO_BYTES;
  #closed = false;

  constructor(demuxer: OpusDemuxer, input: ReadContext) {
    this.#demuxer = demuxer;
    this.#input = input;
    this.header = demuxer.header;
    this.format = decodedFormat(demuxer.header, "s16");
    this.frames = demuxer.frames;
    this.estimatedDuration = demuxer.estimatedDuration;
  }

  async read(output: AudioFormat): Promise<PcmBlock | null> {
    this.#backend ??= await loadOpus();
    while (await this.#fill() && !this.#closed) {
      const block = this.#decode(output);
      if (block.bytes.length > 0) return block;
    }
    return null;
  }

  async readPacket(): Promise<StoredPacket | null> {
    return await this.#fill() ? this.#packets[this.#next++] : null;
  }

  async seek(frame: number): Promise<void> {
    this.#packets = [];
    this.#next = 0;
    this.#target = frame;
    this.#link?.decoder.reset();
    await this.#demuxer.seek(frame);
  }

  close(): void {
    this.#closed = true;
    this.#link?.decoder.close();
  }

  async #fill(): Promise<boolean> {
    if (this.#next === this.#packets.length) {
      this.#packets = await this.#demuxer.read() ?? [];
      this.#next = 0;
    }
    return this.#packets.length > 0;
  }

  #startLink(header: OpusHeader, output: AudioFormat): void {
    // Anything but a plain copy to 16 bits starts from floats, so that it is rounded only once.
    const plain = decodedFormat(header, "s16");
    const direct = output.sampleFormat === "s16" && output.sampleRate === OPUS_RATE &&
      output.channels === plain.channels && sameLayout(output.layout, plain.layout);
    const format = direct ? plain : decodedFormat(header, "f32");
    const { mapping, gainDb } = header;
    this.#link?.decoder.close();
    const decoder = new OpusDecoder(this.#backend!, { format, mapping, gainDb });
    this.#link = { header, format, decoder };
    const room = BLOCK_BYTES + MAX_PACKET_FRAMES * bytesPerFrame(format);
    if (this.#pcm.length < room) this.#pcm = new Uint8Array(room);
  }

  #decode(output: AudioFormat): PcmBlock {
    const { header } = this.#packets[this.#next];
    if (header !== this.#link?.header) this.#startLink(header, output);
    const { decoder, format } = this.#link!;
    const frameBytes = bytesPerFrame(format);
    let filled = 0;
    while (filled < BLOCK_BYTES && this.#packets[this.#next]?.header === header) {
      const { data, position, keepFrom, keepTo } = this.#packets[this.#next++];
      if (position + MAX_PACKET_FRAMES < this.#target - PRE_ROLL_FRAMES) continue;
      const room = this.#pcm.subarray(filled);
      if (decoder.decode(data, room) < 0) {
        const seconds = (Math.max(0, position) / OPUS_RATE).toFixed(2);
        this.#input.warn("corrupt", `the Opus packet at ${seconds} s is damaged.`);
        decoder.conceal(packetFrames(data), room);
      }
      const from = Math.max(keepFrom, this.#target - position);
      if (from >= keepTo) continue;
      this.#target = -Infinity;
      if (from > 0) room.copyWithin(0, from * frameBytes, keepTo * frameBytes);
      filled += (keepTo - from) * frameBytes;
    }
    return { format, bytes: this.#pcm.subarray(0, filled) };
  }
}

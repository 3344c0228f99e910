import type { Codec, CodecSetup, PacketDecoder } from "../codec/packet.ts";
import { IS_DENO } from "../core/runtime.ts";
import { type AudioFormat, audioFormat, bytesPerFrame, NATIVE_ORDER } from "../pcm/format.ts";
import { quietByte } from "../pcm/silence.ts";
import { NO_BYTES } from "../io/bytes.ts";
import type { Demuxer, StoredPacket } from "../format/demuxer.ts";
import { BLOCK_BYTES, type PcmBlock, type ReadContext, type Track } from "../format/track.ts";
import type { ParallelReader } from "./parallel/parallel_reader.ts";

/** These take long enough to decode that a second thread is worth its start. */
const HEAVY_CODECS = ["Opus", "MP3", "Vorbis", "FLAC"];
/** In milliseconds of audio. A shorter file is done before a Worker has started. */
const LEAST_PARALLEL_DURATION = 120_000;

/** Joins any demuxer to its codec: decodes and trims the packets, or hands them on as they are. */
export class DecodedTrack implements Track {
  readonly format: AudioFormat;
  readonly frames: number | null;
  readonly estimatedDuration?: number;
  readonly setup: CodecSetup;
  readonly #demuxer: Demuxer;
  readonly #input: Pick<ReadContext, "warn">;
  readonly #loadCodec: (setup: CodecSetup) => Promise<Codec>;
  #packets: StoredPacket[] = [];
  #next = 0;
  /** Audio before this frame is dropped. Set by a seek until the frame is reached. */
  #target = -Infinity;
  #stream?: { setup: CodecSetup; decoder: PacketDecoder; preRollFrames: number };
  #pcm = NO_BYTES;
  #closed = false;
  /** Whether nothing was read since the start or the last seek. */
  #isFresh = true;
  #isInBulk = false;
  #parallel?: ParallelReader;

  constructor(
    demuxer: Demuxer,
    input: Pick<ReadContext, "warn">,
    loadCodec: (setup: CodecSetup) => Promise<Codec>,
  ) {
    this.#demuxer = demuxer;
    this.#input = input;
    this.#loadCodec = loadCodec;
    this.setup = demuxer.setup;
    this.format = audioFormat({ ...demuxer.setup.format, byteOrder: NATIVE_ORDER });
    this.frames = demuxer.frames;
    this.estimatedDuration = demuxer.estimatedDuration;
  }

  readInBulk(): void {
    const { frames, format, estimatedDuration = 0 } = this;
    const duration = frames === null ? estimatedDuration : 1000 * frames / format.sampleRate;
    const left = duration - 1000 * Math.max(0, this.#target) / format.sampleRate;
    this.#isInBulk = IS_DENO && left >= LEAST_PARALLEL_DURATION &&
      HEAVY_CODECS.includes(this.setup.codec);
  }

  async read(output: AudioFormat): Promise<PcmBlock | null> {
    if (this.#isFresh && this.#isInBulk) await this.#startParallel(output);
    this.#isFresh = false;
    if (this.#parallel) return await this.#parallel.read();
    while (await this.#fill() && !this.#closed) {
      const { setup } = this.#packets[this.#next];
      if (setup !== this.#stream?.setup) await this.#startStream(setup, output);
      if (this.#closed) break;
      const block = this.#decode();
      if (block.bytes.length > 0) return block;
    }
    return null;
  }

  /** Gives only packets of the first one's codec. */
  async readPacket(): Promise<StoredPacket | null> {
    let skipped: CodecSetup | undefined;
    while (await this.#fill()) {
      const packet = this.#packets[this.#next++];
      const { codec } = packet.setup;
      if (codec === this.setup.codec) return packet;
      if (packet.setup === skipped) continue;
      skipped = packet.setup;
      this.#input.warn("unsupported", `a part of the chain is ${codec}, and was skipped.`);
    }
    return null;
  }

  async seek(frame: number): Promise<void> {
    const preRollFrames = (await this.#loadCodec(this.setup)).preRollFrames?.(this.setup) ?? 0;
    if (this.#closed) return;
    this.#endParallel();
    this.#isFresh = true;
    this.#packets = [];
    this.#next = 0;
    this.#target = frame;
    this.#stream?.decoder.reset?.();
    await this.#demuxer.seek(frame, preRollFrames);
  }

  close(): void {
    this.#closed = true;
    this.#endParallel();
    this.#endStream();
  }

  async #startParallel(output: AudioFormat): Promise<void> {
    const [{ ParallelReader }, { RunCutter }] = await Promise.all([
      import("./parallel/parallel_reader.ts"),
      import("./parallel/run_cutter.ts"),
    ]);
    if (this.#closed) return;
    const cutter = new RunCutter(() => this.#demuxer.read(), this.#loadCodec);
    const job = { setup: this.setup, output, start: this.#target };
    this.#parallel = new ParallelReader(cutter, job, this.#input.warn);
  }

  #endParallel(): void {
    this.#parallel?.close();
    this.#parallel = undefined;
    this.#isInBulk = false;
  }

  async #fill(): Promise<boolean> {
    if (this.#next === this.#packets.length) {
      this.#packets = await this.#demuxer.read() ?? [];
      this.#next = 0;
    }
    return this.#packets.length > 0;
  }

  async #startStream(setup: CodecSetup, output: AudioFormat): Promise<void> {
    this.#endStream();
    const codec = await this.#loadCodec(setup);
    const preRollFrames = codec.preRollFrames?.(setup) ?? 0;
    this.#stream = { setup, preRollFrames, decoder: await codec.openDecoder(setup, output) };
    if (this.#closed) this.#endStream();
  }

  #endStream(): void {
    this.#stream?.decoder.close?.();
    this.#stream = undefined;
  }

  /** Decodes the packets at hand, up to a block's worth or the end of their stream. */
  #decode(): PcmBlock {
    const { setup, decoder, preRollFrames } = this.#stream!;
    const { format } = decoder;
    const frameBytes = bytesPerFrame(format);
    // A later link of a chain may have another rate than the one that positions count at.
    const rateRatio = format.sampleRate / this.format.sampleRate;
    let filled = 0;
    while (filled < BLOCK_BYTES && this.#packets[this.#next]?.setup === setup) {
      const packet = this.#packets[this.#next++];
      const { position, keepFrom, keepTo } = packet;
      const isEarly = position + (keepTo + preRollFrames) / rateRatio < this.#target;
      // What is trimmed away whole has no known end, so it is decoded in case it is pre-roll.
      if (isEarly && keepTo > keepFrom) continue;
      const decoded = decoder.decode(packet.data) ?? this.#replace(packet, decoder);
      const from = Math.max(keepFrom, Math.round((this.#target - position) * rateRatio));
      const to = keepTo === Infinity ? Math.floor(decoded.length / frameBytes) : keepTo;
      if (from >= to) continue;
      this.#target = -Infinity;
      const end = filled + (to - from) * frameBytes;
      const kept = decoded.subarray(from * frameBytes, to * frameBytes);
      this.#makeRoom(end);
      this.#pcm.set(kept, filled);
      this.#pcm.fill(quietByte(format), filled + kept.length, end);
      filled = end;
    }
    return { format, bytes: this.#pcm.subarray(0, filled) };
  }

  #replace({ data, setup, position }: StoredPacket, decoder: PacketDecoder): Uint8Array {
    const seconds = (Math.max(0, position) / this.format.sampleRate).toFixed(2);
    this.#input.warn("corrupt", `the ${setup.codec} packet at ${seconds} s is damaged.`);
    return decoder.conceal?.(data) ?? NO_BYTES;
  }

  #makeRoom(bytes: number): void {
    if (bytes <= this.#pcm.length) return;
    const larger = new Uint8Array(bytes + BLOCK_BYTES);
    larger.set(this.#pcm);
    this.#pcm = larger;
  }
}

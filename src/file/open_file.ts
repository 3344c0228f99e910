import { abortable, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkNumber } from "../core/checks.ts";
import type { Chunk } from "../core/stream_shell.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { gcd } from "../pcm/resampler.ts";
import type { AudioFile } from "./audio_file.ts";
import type { OpusHeader, OpusSetup } from "../format/opus_header.ts";
import type { DecodedTrack } from "./decoded_track.ts";
import { Reformatter } from "./reformatter.ts";
import type { OpenedTrack } from "./opening.ts";
import type { TagList } from "../format/tags/tag_list.ts";
import type { Track } from "../format/track.ts";

/** The file on disk behind each PCM stream, so that it is never saved onto itself. */
export const streamOrigins: WeakMap<object, string> = new WeakMap();

/** For each PCM stream that can seek, what tells its track that all of it is wanted at once. */
export const bulkReads: WeakMap<object, () => void> = new WeakMap();

/** A resampler is given this much before a seek's target, which is more than its filter spans. */
const RESAMPLER_LEAD_SECONDS = 0.1;

export interface Opened extends OpenedTrack {
  readonly tags: TagList;
  readonly onTags?: (tags: AudioFile["tags"]) => void;
  readonly format: AudioFormat;
  readonly warnings: readonly AudioError[];
  /** Aborted when the file closes, for whatever reason. */
  readonly life: AbortController;
}

/** Joins a track to the streams that users read, one operation at a time. */
export class OpenFile implements AudioFile {
  readonly type: AudioFile["type"];
  readonly decoder: AudioFile["decoder"];
  readonly format: AudioFormat;
  readonly frames: number | null;
  readonly duration: number | null;
  readonly warnings: readonly AudioError[];
  readonly seekable: boolean;
  readonly opusHeader: OpusHeader | null;
  readonly #track: Track;
  readonly #opusTrack: DecodedTrack | null;
  readonly #identity: string | undefined;
  readonly #tags: TagList;
  readonly #onTags: Opened["onTags"];
  #toldTags: AudioFile["tags"] = {};
  readonly #life: AbortController;
  readonly #reformatter: Reformatter;
  /** Encoders round a length up to 48 kHz, so that rounding down restores it at their input rate. */
  readonly #roundsDown: boolean;
  #turn: Promise<unknown> = Promise.resolve();
  #readable?: ReadableStream<Chunk>;
  #packets?: ReadableStream<Chunk>;
  #inUse?: ReadableStream<Chunk>;
  #drained = false;
  /** An error of the track, which waits until the frames that a resampler held are out. */
  #failure?: { error: unknown };
  /** In frames of `format`: where the track is, and where delivery starts. */
  #position = 0;
  #target = 0;

  /**
   * The next chunk that `readable` would give. At the end it gives `null` and closes the file.
   * Playing reads this way, since a process's first stream takes Deno 4 ms to set up.
   */
  static async read(audioFile: AudioFile): Promise<Chunk | null> {
    const file = audioFile as OpenFile;
    const chunk = await abortable(file.#next(() => file.#readPcm()), file.#life.signal);
    if (!chunk) await file.close();
    return chunk;
  }

  constructor(opened: Opened) {
    const { type, track, identity, format, warnings, life } = opened;
    const { sampleRate } = track.format;
    this.type = type;
    this.decoder = opened.decoder;
    this.format = format;
    const decoded = "readPacket" in track ? track as DecodedTrack : null;
    const opus = decoded?.setup.codec === "Opus" ? decoded : null;
    this.opusHeader = opus && (opus.setup as OpusSetup).header;
    this.#roundsDown = this.opusHeader?.inputSampleRate === format.sampleRate;
    const round = this.#roundsDown ? Math.floor : Math.round;
    this.frames = track.frames && round(track.frames * format.sampleRate / sampleRate);
    this.duration = track.frames === null
      ? track.estimatedDuration ?? null
      : 1000 * track.frames / sampleRate;
    this.warnings = warnings;
    this.seekable = opened.seekable;
    this.#track = track;
    this.#tags = opened.tags;
    this.#onTags = opened.onTags;
    this.#life = life;
    this.#reformatter = new Reformatter(format);
    this.#opusTrack = opus;
    this.#identity = identity;
    // Programs pass on `{ ...file }`, which copies only an object's own properties.
    for (const name of ["readable", "packets"]) {
      const getter = Object.getOwnPropertyDescriptor(OpenFile.prototype, name);
      Object.defineProperty(this, name, { ...getter, enumerable: true });
    }
  }

  get readable(): ReadableStream<Chunk> {
    if (this.#readable) return this.#readable;
    const stream = this.#readable = this.#stream(() => this.#readPcm());
    if (this.#identity) streamOrigins.set(stream, this.#identity);
    if (this.seekable) bulkReads.set(stream, () => this.#track.readInBulk?.());
    return stream;
  }

  get packets(): ReadableStream<Chunk> | null {
    const track = this.#opusTrack;
    return track && (this.#packets ??= this.#stream(() => this.#readPacket(track)));
  }

  get tags(): Readonly<Record<string, string>> {
    return this.#tags.record;
  }

  async seek(time: number): Promise<void> {
    checkNumber("the time to seek to", time, 0, 1e12);
    const target = Math.round(time * this.format.sampleRate / 1000);
    const moved = await abortable(this.#inTurn(() => this.#seek(target)), this.#life.signal);
    if (moved) return;
    throw new AudioError(
      "unsupported",
      "this source cannot seek back. Open a file, a Blob or a URL whose server has range requests.",
    );
  }

  close(): Promise<void> {
    this.#life.abort(new AudioError("closed", "this audio file is closed. Open it again."));
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Runs `work` after all earlier work. Its failure closes the file. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(() => {
      this.#life.signal.throwIfAborted();
      if (this.#failure) throw this.#failure.error;
      return work();
    });
    this.#turn = result.catch((error) => this.#life.abort(error));
    return result;
  }

  #next(read: () => Promise<Chunk | null>): Promise<Chunk | null> {
    return this.#inTurn(async () => {
      const chunk = await read();
      this.#tellTags();
      return chunk;
    });
  }

  #stream(read: () => Promise<Chunk | null>): ReadableStream<Chunk> {
    const { signal } = this.#life;
    const stream: ReadableStream<Chunk> = new ReadableStream({
      start: (controller) => void onAbort(signal, (reason) => controller.error(reason)),
      pull: async (controller) => {
        if ((this.#inUse ??= stream) !== stream) {
          throw new AudioError("invalid-state", "read a file's PCM or its packets, not both.");
        }
        const chunk = await this.#next(read);
        if (chunk) return controller.enqueue(chunk);
        controller.close();
        await this.close();
      },
      cancel: () => (this.#inUse ?? stream) === stream ? this.close() : undefined,
      // Nothing is read ahead, so no chunk from before a seek can be waiting.
    }, { highWaterMark: 0 });
    return stream;
  }

  #tellTags(): void {
    if (!this.#onTags || this.tags === this.#toldTags || this.#life.signal.aborted) return;
    const before = this.#toldTags;
    const tags = this.#toldTags = this.tags;
    // Some stations repeat their title twice a second.
    const names = Object.keys({ ...before, ...tags });
    if (names.some((name) => tags[name] !== before[name])) this.#onTags(tags);
  }

  async #readPcm(): Promise<Chunk | null> {
    const frameBytes = bytesPerFrame(this.format);
    while (!this.#drained && !this.#life.signal.aborted) {
      const block = await this.#track.read(this.format).catch((error) => {
        this.#failure = { error };
      });
      this.#drained = !block;
      const chunk = block
        ? this.#reformatter.convert(block)
        : this.#reformatter.flush(this.#roundsDown);
      const early = Math.max(0, this.#target - this.#position) * frameBytes;
      this.#position += chunk.length / frameBytes;
      if (early < chunk.length) return early === 0 ? chunk : chunk.slice(early);
    }
    if (this.#failure) throw this.#failure.error;
    return null;
  }

  async #readPacket(track: DecodedTrack): Promise<Chunk | null> {
    for (let packet; !this.#life.signal.aborted && (packet = await track.readPacket());) {
      const end = packet.position + packet.keepTo;
      this.#position = end * this.format.sampleRate / track.format.sampleRate;
      if (this.#target > 0 && this.#position <= this.#target) continue;
      this.#target = 0;
      return packet.data.slice();
    }
    return null;
  }

  async #seek(target: number): Promise<boolean> {
    if (!this.seekable && target < this.#position) return false;
    this.#target = target;
    if (!this.seekable) return true;
    // Starting on a frame that both rates share makes the samples those of an unbroken read.
    const [from, to] = [this.#track.format.sampleRate, this.format.sampleRate];
    const stepsPerSecond = gcd(from, to);
    const lead = from === to ? 0 : RESAMPLER_LEAD_SECONDS * to;
    const steps = Math.floor(Math.max(0, target - lead) / (to / stepsPerSecond));
    this.#position = steps * (to / stepsPerSecond);
    this.#drained = false;
    this.#reformatter.flush();
    await this.#track.seek(steps * (from / stepsPerSecond));
    return true;
  }
}

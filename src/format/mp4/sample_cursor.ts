import { SeekIndex } from "../seek_index.ts";
import type { ReadContext } from "../track.ts";
import { enterData, moveTo, readFragment } from "./fragment_reader.ts";
import type { Movie } from "./movie.ts";
import { fragmentSamples, fragmentTime, type Sample, tableSamples } from "./samples.ts";

/** The start of a fragment, or with no `box`, of the track. */
export interface Mark {
  readonly position: number;
  readonly box?: number;
  readonly usualFrames: number;
}

/**
 * Walks a track's samples, through the index's tables and then the fragments. Its position counts
 * the frames that the packets hold, since recorders stamp packets by a clock that jitters and stops.
 */
export class SampleCursor {
  /** The frames before the current sample. */
  position = 0;
  /** When the first fragment is due, in the track's ticks, if the track starts with that. */
  firstTime = 0;
  movie: Movie;
  readonly #input: ReadContext;
  readonly #index: SeekIndex<Mark>;
  #samples: Iterator<Sample, undefined> = [].values();
  #current?: Sample;
  /** Where to look for the next fragment. */
  #nextBox = Infinity;
  /** The length of the last packet that was looked at. */
  #usualFrames = 0;
  /** The bytes of the samples so far. More than the source has means that they overlap. */
  #passedBytes = 0;

  constructor(
    input: ReadContext,
    movie: Movie,
    index = new SeekIndex<Mark>({ position: 0, usualFrames: 0 }),
  ) {
    this.#input = input;
    this.movie = movie;
    this.#index = index;
  }

  /** A second cursor, whose finds speed up this one's seeks. */
  scout(input: ReadContext): SampleCursor {
    return new SampleCursor(input, this.movie, this.#index);
  }

  /** Moves to the start of the track, or of the last known fragment that starts by `frame`. */
  async rewind(frame: number): Promise<void> {
    const { reader } = this.#input;
    const { stbl, base, entry, defaults, indexEnd } = this.movie;
    const { position, box, usualFrames } = this.#index.before(frame);
    this.position = position;
    this.#usualFrames = usualFrames;
    this.#passedBytes = 0;
    this.#samples = box === undefined ? tableSamples(stbl, base, entry.frameBytes) : [].values();
    this.#current = this.#samples.next().value;
    this.#nextBox = box ?? (defaults ? indexEnd : Infinity);
    if (this.#current && defaults && await moveTo(reader, indexEnd)) {
      this.#nextBox = await enterData(reader);
    }
  }

  /** The current packet, if its bytes are at hand. They stay valid until the cursor next waits. */
  peek(): Uint8Array | null {
    const { reader } = this.#input;
    if (!this.#current || this.#isImpossible(this.#current)) return null;
    const start = this.#current.offset - reader.position;
    const end = start + this.#current.size;
    return start >= 0 && end <= reader.available ? reader.bytes.subarray(start, end) : null;
  }

  /** Waits for the current packet. `null` at the end. */
  async load(): Promise<Uint8Array | null> {
    const { reader, warn } = this.#input;
    const sample = this.#current ?? await this.#nextFragment();
    if (!sample) return null;
    const seconds = (this.position / this.movie.entry.setup.format.sampleRate).toFixed(2);
    const isPast = sample.offset < reader.position && reader.source.size === null;
    if (this.#isImpossible(sample) || isPast) {
      const what = this.#current?.isLast === undefined ? "fragment" : "file";
      warn(
        "corrupt",
        `the MP4 index is damaged at ${seconds} s: the rest of the ${what} is left out.`,
      );
      this.#dropSamples();
      return await this.load();
    }
    const isReached = await moveTo(reader, sample.offset);
    if (isReached && (await reader.fill(sample.size) || this.#clip(reader.available))) {
      return this.peek();
    }
    this.#dropSamples();
    this.#nextBox = Infinity;
    warn("truncated", `the MP4 file is cut short: its audio ends at ${seconds} s.`);
    return null;
  }

  /** The frames in the current packet. One that is damaged counts as long as the one before. */
  framesOf(packet: Uint8Array): number {
    const { entry, elst, defaults, timescale } = this.movie;
    const frames = entry.packetFrames(packet);
    if (frames > 0 || entry.frameBytes > 0) this.#usualFrames = frames;
    const { isLast, duration } = this.#current!;
    // A writer of edit lists also states how much of the last packet is not padding.
    if (!(isLast && entry.isLossy && elst && !defaults && duration > 0)) return this.#usualFrames;
    const kept = Math.round(duration * entry.setup.format.sampleRate / timescale);
    return Math.min(this.#usualFrames, kept);
  }

  advance(frames: number): void {
    this.position += frames;
    this.#passedBytes += this.#current!.size;
    this.#current = this.#samples.next().value;
  }

  /** Moves on to the sample that holds `frame`. It reads only those whose length is in doubt. */
  async skipTo(frame: number): Promise<void> {
    while (this.position < frame) {
      const sample = this.#current ?? await this.#nextFragment();
      if (!sample) return;
      let frames = this.#expectedFrames(sample);
      if (frames === null) {
        const packet = await this.load();
        if (!packet) return;
        frames = this.framesOf(packet);
      }
      if (this.position + frames > frame) return;
      this.advance(frames);
    }
  }

  #expectedFrames(sample: Sample): number | null {
    const { entry, timescale } = this.movie;
    const isThere = sample.offset + sample.size <= (this.#input.reader.source.size ?? Infinity);
    if (!isThere || sample.isLast || this.#isImpossible(sample)) return null;
    if (entry.frameBytes > 0) return Math.floor(sample.size / entry.frameBytes);
    const usual = this.#usualFrames;
    const stated = sample.duration * entry.setup.format.sampleRate / timescale;
    return usual > 0 && Math.abs(stated - usual) <= entry.slack * usual ? usual : null;
  }

  #isImpossible({ offset, size }: Sample): boolean {
    const overlaps = this.#passedBytes > (this.#input.reader.source.size ?? Infinity);
    return offset < 0 || size > this.movie.entry.maxPacketBytes || overlaps;
  }

  #dropSamples(): void {
    this.#samples = [].values();
    this.#current = undefined;
  }

  /** Splits a run of PCM that the file's end cuts through, so that its whole frames are given. */
  #clip(bytes: number): boolean {
    const sample = this.#current!;
    const size = bytes - bytes % this.movie.entry.frameBytes;
    if (!(size > 0)) return false;
    this.#samples = [{ ...sample, offset: sample.offset + size }].values();
    this.#current = { ...sample, size };
    return true;
  }

  async #nextFragment(): Promise<Sample | undefined> {
    const { base, trackId, defaults, entry } = this.movie;
    while (!this.#current) {
      const fragment = await readFragment(this.#input, this.#nextBox);
      this.#nextBox = fragment?.next ?? Infinity;
      if (!fragment) break;
      const { position } = this;
      if (position === 0) this.firstTime = fragmentTime(fragment.moof, trackId);
      if (this.#input.reader.source.size !== null && this.#index.wants(position)) {
        this.#index.add({ position, box: fragment.offset, usualFrames: this.#usualFrames });
      }
      this.#samples = fragmentSamples({ ...fragment, base }, trackId, defaults!, entry.frameBytes);
      this.#current = this.#samples.next().value;
    }
    return this.#current;
  }
}

import { Block, copyBytes } from "../core/block.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame, sameFormat } from "../pcm/format.ts";
import { silenceNonFinite } from "../pcm/silence.ts";
import { type Source, Turn } from "./source.ts";

/** Shared, because nothing stays in it between two calls. */
const converted = new Block();
/** In frames: just over the half by which a single run is rounded, which thus stays as it is. */
const UNEVEN = 0.501;

/**
 * A source in another format. A resampler cannot make an exact count of frames, and a mix cannot
 * always use all that one source has, so what is left over waits here.
 */
export class ConvertedSource implements Source {
  readonly source: Source;
  readonly format: AudioFormat;
  /** The frames that wait lie at its start. */
  readonly held: Block = new Block();
  heldFrames = 0;

  readonly #converter: PcmConverter | null;
  readonly #frameBytes: number;
  readonly #input = new Block();
  readonly #turn = new Turn();
  #flushed = false;
  /** Frames, and parts of one, that the input so far is worth and the converter has not given. */
  #owed = 0;

  constructor(source: Source, format: AudioFormat) {
    this.source = source;
    this.format = format;
    this.#frameBytes = bytesPerFrame(format);
    this.#converter = sameFormat(source.format, format)
      ? null
      : new PcmConverter(source.format, format);
  }

  /** Whether the source has ended, and its last frame has been taken from here. */
  get ended(): boolean {
    return this.#flushed && this.heldFrames === 0;
  }

  /** Whether a frame that was read from the source has yet to be taken from here. */
  get holdsSound(): boolean {
    return this.heldFrames > 0 || this.#owed >= 1;
  }

  read(out: Block, frames: number, turn: Turn): number {
    if (!this.#converter && this.heldFrames === 0) return this.#readSource(out, frames, turn);
    const count = Math.min(frames, this.fill(frames, turn, turn.urgent));
    copyBytes(this.held.bytes, 0, out.bytes, 0, count * this.#frameBytes);
    this.drop(count);
    return count;
  }

  /** Reads until `frames` are held or the source falls short. Returns how many are held. */
  fill(frames: number, turn: Turn, urgent: boolean): number {
    const { format } = this.source;
    const { sampleRate } = this.format;
    const inputFrameBytes = bytesPerFrame(format);
    for (let short = false; this.heldFrames < frames && !short && !this.#flushed;) {
      const wanted = Math.ceil((frames - this.heldFrames) * format.sampleRate / sampleRate);
      const direct = !this.#converter && this.heldFrames === 0;
      const input = (direct ? this.held : this.#input).reserve(wanted * inputFrameBytes);
      const later = this.#turn.follow(turn, this.heldFrames * 1000 / sampleRate, urgent);
      const made = this.#readSource(input, wanted, later);
      short = made < wanted;
      if (direct) this.heldFrames = made;
      else if (made > 0) this.#hold(input.firstBytes(made * inputFrameBytes));
      if (!this.#converter) continue;
      if (this.#flushed || (short && this.#holdsBackBreak)) this.#flush(this.#converter);
    }
    return this.heldFrames;
  }

  /** Forgets the first `frames` that are held. */
  drop(frames: number): void {
    const frameBytes = this.#frameBytes;
    this.held.bytes.copyWithin(0, frames * frameBytes, this.heldFrames * frameBytes);
    this.heldFrames -= frames;
  }

  /** Forgets all that it has read. */
  reset(): void {
    this.heldFrames = this.#owed = 0;
    this.#converter?.reset();
  }

  /** The output frames that one frame of the source is worth. */
  get #ratio(): number {
    return this.format.sampleRate / this.source.format.sampleRate;
  }

  get #holdsBackBreak(): boolean {
    return this.#owed - (this.source.framesSinceBreak ?? Infinity) * this.#ratio >= 1;
  }

  /**
   * The converter rounds each run's length by itself. Over many breaks that would add up in the
   * count of frames played, so the tail is made a frame longer or shorter where that evens it out.
   */
  #flush(converter: PcmConverter): void {
    const frameBytes = this.#frameBytes;
    const room = converted.reserve(converter.maxOutputBytes(0) + frameBytes).bytes;
    let length = converter.flush(room);
    const error = this.#owed - length / frameBytes;
    if (length > 0 && Math.abs(error) > UNEVEN) {
      room.copyWithin(length, length - frameBytes, length);
      length += Math.sign(error) * frameBytes;
    }
    this.#owed -= length / frameBytes;
    this.#append(room, length);
  }

  #readSource(out: Block, frames: number, turn: Turn): number {
    const { source } = this;
    const made = source.read(out, frames, turn);
    if (!source.finite) {
      silenceNonFinite(out.bytes, made * bytesPerFrame(source.format), source.format);
    }
    this.#flushed = made < frames && source.ended === true;
    return made;
  }

  #hold(input: Uint8Array): void {
    if (!this.#converter) return this.#append(input, input.length);
    const room = converted.reserve(this.#converter.maxOutputBytes(input.length)).bytes;
    const length = this.#converter.convert(input, room);
    const frames = input.length / bytesPerFrame(this.source.format);
    this.#owed += frames * this.#ratio - length / this.#frameBytes;
    this.#append(room, length);
  }

  #append(bytes: Uint8Array, length: number): void {
    const at = this.heldFrames * this.#frameBytes;
    copyBytes(bytes, 0, this.held.reserve(at + length).bytes, at, length);
    this.heldFrames += length / this.#frameBytes;
  }
}

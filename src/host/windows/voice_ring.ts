import { XAUDIO2 } from "../../../ffi/xaudio2.ts";
import { copyBytes } from "../../core/block.ts";

/** What the ring needs of an XAudio2 source voice. */
export interface Voice {
  readonly playedFrames: number;
  readonly queuedBuffers: number;
  /** Queues a part of the ring's memory, counted in bytes. The voice reads it as it plays. */
  submit(offset: number, length: number): void;
}

/** The voice may be in the middle of one pass, and start the next before we are done. */
const PERIODS_IN_FLIGHT = 2;
/** From this many buffers on, each new one is a long stretch that later writes fill in. */
const MANY_BUFFERS = XAUDIO2.XAUDIO2_MAX_QUEUED_BUFFERS / 2;
/** The ring's length in such stretches. With the ordinary buffers, they stay under the limit. */
const STRETCHES = MANY_BUFFERS / 2;

/**
 * The float samples that a voice plays, in one ring of memory.
 *
 * A voice takes only 64 buffers and gives none back while it plays, but it reads our memory as late
 * as it can. So what has been submitted may run ahead of what has been written: the space between
 * is silence, which later writes replace in place. All positions count frames since the start.
 */
export class VoiceRing {
  /** The most that may be queued. The rest of the ring is for a stretch, and for closing. */
  readonly capacityFrames: number;
  readonly #voice: Voice;
  readonly #memory: Uint8Array;
  readonly #frameBytes: number;
  readonly #ringFrames: number;
  readonly #stretchFrames: number;
  readonly #marginFrames: number;
  #written = 0;
  #submitted = 0;
  /** The silence that the last write after an underrun left before itself. It is no queued sound. */
  #gapEnd = 0;

  constructor(voice: Voice, memory: Uint8Array, frameBytes: number, periodFrames: number) {
    this.#voice = voice;
    this.#memory = memory;
    this.#frameBytes = frameBytes;
    this.#ringFrames = memory.length / frameBytes;
    this.#stretchFrames = Math.floor(this.#ringFrames / STRETCHES);
    this.#marginFrames = PERIODS_IN_FLIGHT * periodFrames;
    this.capacityFrames = this.#ringFrames - 2 * this.#stretchFrames;
  }

  get queuedFrames(): number {
    return Math.max(0, this.#written - Math.max(this.#gapEnd, this.#voice.playedFrames));
  }

  write(bytes: Uint8Array): void {
    const played = this.#voice.playedFrames;
    // The voice has run on into silence, so the sound must start where it has not yet been.
    if (played >= this.#written) {
      this.#gapEnd = this.#written = Math.min(this.#submitted, played + this.#marginFrames);
    }
    const memory = this.#memory;
    const at = this.#offsetOf(this.#written);
    const first = Math.min(bytes.length, memory.length - at);
    copyBytes(bytes, 0, memory, at, first);
    copyBytes(bytes, first, memory, 0, bytes.length - first);
    this.#written += bytes.length / this.#frameBytes;
    if (this.#written <= this.#submitted) return;

    const isCrowded = this.#voice.queuedBuffers >= MANY_BUFFERS;
    const end = this.#written + (isCrowded ? this.#stretchFrames : 0);
    this.#silence(this.#written, end);
    while (this.#submitted < end) {
      const frames = this.#framesInOnePiece(this.#submitted, end);
      this.#voice.submit(this.#offsetOf(this.#submitted), frames * this.#frameBytes);
      this.#submitted += frames;
    }
  }

  /** Drops all that the voice is not about to play, and returns the count of frames. */
  takeBack(): number {
    const kept = Math.max(this.#gapEnd, this.#voice.playedFrames + this.#marginFrames);
    const dropped = Math.max(0, this.#written - kept);
    this.#silence(kept, this.#written);
    this.#written -= dropped;
    return dropped;
  }

  #offsetOf(position: number): number {
    return position % this.#ringFrames * this.#frameBytes;
  }

  #framesInOnePiece(start: number, end: number): number {
    return Math.min(end - start, this.#ringFrames - start % this.#ringFrames);
  }

  #silence(start: number, end: number): void {
    while (start < end) {
      const frames = this.#framesInOnePiece(start, end);
      const at = this.#offsetOf(start);
      this.#memory.fill(0, at, at + frames * this.#frameBytes);
      start += frames;
    }
  }
}

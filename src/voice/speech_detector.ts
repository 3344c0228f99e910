import { SegmentQueue } from "../pipe/segment_queue.ts";

/** The start or the end of speech. */
export interface SpeechEvent {
  /** Which of the two. They come by turns. */
  readonly type: "start" | "end";
  /** Where the speech starts or ends, in milliseconds from the first sample that was heard. */
  readonly position: number;
  /**
   * The processed sound, in one channel, from `preRoll` before the start until now. So at the end
   * it is the whole utterance. It is yours to keep.
   */
  readonly audio: Float32Array<ArrayBuffer>;
}

/** In percent. Starting takes more than going on, so that a doubtful sound does not flip it. */
const START_CHANCE = 80;
const KEEP_CHANCE = 50;
/** Milliseconds of speech in a row that make a start. A click or a knock is shorter. */
const ONSET = 60;
/** Milliseconds after which an utterance is ended, since a radio would fill the memory. */
const LONGEST_UTTERANCE = 60_000;

/** Turns each block's chance of speech into events, and keeps the sound that they carry. */
export class SpeechDetector {
  speaking = false;

  readonly #framesPerMs: number;
  readonly #preRollFrames: number;
  readonly #endSilence: number;
  /** The latest floats: an utterance so far, or what may turn out to be the start of one. */
  readonly #kept = new SegmentQueue();
  readonly #events: SpeechEvent[] = [];
  #frames = 0;
  /** The frame since which all was speech, while nobody speaks yet; then the utterance's start. */
  #startFrame = 0;
  #lastSpeechFrame = 0;
  #startIsUntold = false;

  constructor(sampleRate: number, preRoll: number, endSilence: number) {
    this.#framesPerMs = sampleRate / 1000;
    this.#preRollFrames = Math.round(preRoll * this.#framesPerMs);
    this.#endSilence = endSilence;
    // So that even speech at the very beginning has its whole pre-roll.
    this.#kept.write(new Uint8Array(4 * this.#preRollFrames));
  }

  /** Takes a block of floats, and its chance of being speech. */
  push(pcm: Uint8Array, chance: number): void {
    this.#kept.write(pcm);
    const frames = this.#frames += pcm.length / 4;
    const length = (frames - this.#startFrame) / this.#framesPerMs;
    if (this.speaking) {
      if (chance >= KEEP_CHANCE) this.#lastSpeechFrame = frames;
      const silence = (frames - this.#lastSpeechFrame) / this.#framesPerMs;
      if (silence >= this.#endSilence || length >= LONGEST_UTTERANCE) this.end();
    } else if (chance < START_CHANCE) this.#startAfresh();
    else if (length >= ONSET) {
      this.speaking = this.#startIsUntold = true;
      this.#lastSpeechFrame = frames;
    }
  }

  /** Ends the utterance, if there is one. */
  end(): void {
    if (!this.speaking) return;
    this.#noteStart(0);
    this.#note("end", this.#lastSpeechFrame, 0);
    this.speaking = false;
    this.#startAfresh();
  }

  /** Calls `listener` for what has happened. A start leaves out the last `unsentFrames`. */
  tell(listener: (event: SpeechEvent) => void, unsentFrames: number): void {
    this.#noteStart(unsentFrames);
    while (this.#events.length > 0) listener(this.#events.shift()!);
  }

  #startAfresh(): void {
    this.#startFrame = this.#frames;
    this.#kept.consume(this.#kept.length - 4 * this.#preRollFrames);
  }

  #noteStart(unsentFrames: number): void {
    if (this.#startIsUntold) this.#note("start", this.#startFrame, unsentFrames);
    this.#startIsUntold = false;
  }

  #note(type: SpeechEvent["type"], frame: number, unsentFrames: number): void {
    const audio = new Float32Array(Math.max(0, this.#kept.length / 4 - unsentFrames));
    this.#kept.peek(0, new Uint8Array(audio.buffer));
    this.#events.push({ type, position: frame / this.#framesPerMs, audio });
  }
}

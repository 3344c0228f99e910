import type { QueueSource } from "../engine/queue_source.ts";
import { bytesPerFrame } from "../pcm/format.ts";

/** The engine's record of the places in an output's queue at which a sound is complete. */
export class Breaks {
  /** Gaps after a break, which the feeder has counted as underruns. */
  excused = 0;
  /** Whether all sound up to a break has gone to the device, and none after it. */
  resting = false;

  readonly #source: QueueSource;
  /** In order. Of those that have been read, only the newest is kept. */
  readonly #positions: number[] = [];
  #underruns = 0;

  constructor(source: QueueSource) {
    this.#source = source;
  }

  /** Frames read since the newest break that has been reached, or `Infinity`. */
  get framesSince(): number {
    const { format, queue: { position } } = this.#source;
    const positions = this.#positions;
    while (positions.length > 1 && positions[1] <= position) positions.shift();
    if (positions.length === 0 || positions[0] > position) return Infinity;
    return (position - positions[0]) / bytesPerFrame(format);
  }

  add(position: number): void {
    this.#positions.push(position);
  }

  /** Called after each turn, with the feeder's count and whether it has sent all that it has. */
  observe(underruns: number, allSent: boolean): void {
    if (this.resting) this.excused += underruns - this.#underruns;
    this.#underruns = underruns;
    this.resting = this.framesSince === 0 && allSent;
  }
}

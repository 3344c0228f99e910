/** The one shape of everything that makes sound. */
import type { Block } from "../core/block.ts";
import type { AudioFormat } from "../pcm/format.ts";

/** When sound is being asked for. Times are milliseconds on the clock of the device's provider. */
export class Turn {
  now = 0;
  /** The last moment at which the first frame can be handed over. `NaN` if nobody knows. */
  dueAt = NaN;
  /** When the first frame will leave the speaker. */
  heardAt = NaN;
  /**
   * How long before `dueAt` a live source should aim to have its sound, where the device takes
   * sound as it arrives. It is 0 where the device asks for each period.
   */
  reserve = 0;
  /** Whether the device runs dry without these frames, so that concealment is better than none. */
  urgent = true;

  /** Becomes the turn for the frames that come `duration` after those of `other`. */
  follow(other: Turn, duration: number, urgent: boolean): this {
    this.now = other.now;
    this.dueAt = other.dueAt + duration;
    this.heardAt = other.heardAt + duration;
    this.reserve = other.reserve;
    this.urgent = urgent;
    return this;
  }
}

/** Anything that makes sound. It adds no delay of its own, never waits and allocates nothing. */
export interface Source {
  readonly format: AudioFormat;
  /** Whether more is expected soon, so that a mix should wait for it as long as it can. */
  readonly flowing?: boolean;
  /** Whether it never makes NaN or infinity, which spares a search of all that it makes. */
  readonly finite?: boolean;
  /** Whether nothing more will come once `read` falls short. */
  readonly ended?: boolean;
  /**
   * Frames read since the end of a sound that is complete in itself, such as a spoken reply. Where
   * `read` falls short, nothing from before that break may be held back for what follows.
   */
  readonly framesSinceBreak?: number;
  /** Puts at most `frames` at the start of `out`, which has room, and returns their count. */
  read(out: Block, frames: number, turn: Turn): number;
}

/** Exactly `frames` of a source of floats, with silence where it falls short. */
export function readAll(source: Source, out: Block, frames: number, turn: Turn): Float32Array {
  const { channels } = source.format;
  const samples = out.firstFloats(frames * channels);
  return samples.fill(0, source.read(out, frames, turn) * channels);
}

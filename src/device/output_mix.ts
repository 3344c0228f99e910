/** The engine's half of a `Mixer`. */
import { Mix, type MixInput } from "../dsp/mix.ts";
import { QueueSource } from "../engine/queue_source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { SegmentNews } from "../pipe/shared_queue.ts";

export type MixCommand =
  | { readonly type: "add"; readonly format: AudioFormat; readonly gain: number }
  | { readonly type: "segment"; readonly news: SegmentNews }
  | { readonly type: "gain"; readonly gain: number }
  /** `start` starts every source that has been written to, whatever the id. */
  | { readonly type: "start" | "end" | "abort" };

/**
 * Sources that are written in one turn of the owner's event loop start together, when the owner
 * says that the turn is over. A thread that never yields cannot, so after this many milliseconds
 * they start by themselves.
 */
const START_PATIENCE = 5;

interface Entry {
  readonly id: number;
  readonly source: QueueSource;
  gain: number;
  /** Only once it has started. */
  input?: MixInput;
  aborted?: boolean;
  /** Once it is all mixed: the millisecond of the output at which it will have been heard. */
  endsAt?: number;
}

export class OutputMix extends Mix {
  readonly #entries: Entry[] = [];
  readonly #onHeard: (id: number) => void;
  #startAt = Infinity;

  /** `earlier` is what was written to the output before it had a mixer. */
  constructor(earlier: QueueSource, onHeard: (id: number) => void) {
    super(earlier.format);
    this.#onHeard = onHeard;
    if (earlier.queue.available(1) > 0) this.add(earlier);
  }

  /** Whether nothing is left to be mixed. */
  get isEmpty(): boolean {
    return this.#entries.every(({ endsAt }) => endsAt !== undefined);
  }

  receive(id: number, command: MixCommand): void {
    if (command.type === "start") return this.#startWritten();
    if (command.type === "add") {
      return void this.#entries.push({
        id,
        source: new QueueSource(command.format),
        gain: command.gain,
      });
    }
    const entry = this.#entries.find((entry) => entry.id === id);
    if (!entry || entry.aborted && command.type !== "segment") return;
    if (command.type === "segment") entry.source.queue.learn(command.news);
    else if (command.type === "gain") {
      entry.gain = command.gain;
      entry.input?.fadeTo(command.gain);
    } else {
      entry.source.ended = true;
      entry.aborted = command.type === "abort";
      if (entry.aborted) entry.input?.fadeTo(0);
    }
  }

  /** Starts sources and sees them off. Returns the milliseconds until it must be called again. */
  tend(now: number, played: number, recorded: number): number {
    const entries = this.#entries;
    let wait = Infinity;
    for (let i = entries.length - 1; i >= 0; i--) {
      const entry = entries[i];
      const { source, input, aborted } = entry;
      const waitsToStart = !input && !aborted && source.queue.available(1) > 0;
      if (waitsToStart) this.#startAt = Math.min(this.#startAt, now + START_PATIENCE);
      const isOver = input
        ? input.ended || (aborted && input.gain.at(input.position) === 0)
        : source.ended && !waitsToStart;
      if (isOver && entry.endsAt === undefined) {
        this.remove(source);
        entry.endsAt = input ? recorded : 0;
      }
      if (entry.endsAt === undefined) continue;
      // A `clear` may have dropped the place at which it would have ended.
      const left = Math.min(entry.endsAt, recorded) - played;
      if (left > 0) wait = Math.min(wait, left);
      else this.#onHeard(entries.splice(i, 1)[0].id);
    }
    if (now < this.#startAt) return Math.min(wait, this.#startAt - now);
    this.#startWritten();
    return 0;
  }

  #startWritten(): void {
    this.#startAt = Infinity;
    for (const entry of this.#entries) {
      if (entry.input || entry.aborted || entry.source.queue.available(1) === 0) continue;
      entry.input = this.add(entry.source);
      entry.input.fadeTo(entry.gain);
    }
  }
}

/** Places passed while reading, for files whose frames can only be found by counting. */
export class SeekIndex<Mark extends { readonly position: number }> {
  readonly #marks: Mark[];

  constructor(start: Mark) {
    this.#marks = [start];
  }

  /** Whether a mark at this frame is far enough from the last, some ten seconds, to be kept. */
  wants(position: number): boolean {
    return position > this.#marks.at(-1)!.position + 500_000;
  }

  add(mark: Mark): void {
    this.#marks.push(mark);
  }

  /** The last mark at or before a frame, or the start. */
  before(position: number): Mark {
    return this.#marks.findLast((mark) => mark.position <= position) ?? this.#marks[0];
  }
}

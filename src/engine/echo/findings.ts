import { HEARD_DURATION } from "../../voice/echo_finder.ts";

// All constants are milliseconds.

/** Two findings that are so close are the same. */
const AGREEMENT = 0.25;
/** A new run or a device's skip moves the echo by less. A finding further off is seldom right. */
const USUAL_MOVE = 50;
/** A finding that has not come again for so long is forgotten. */
const MEMORY = 600;

/** Decides when to believe a delay that searches find. One can be wrong while both ends talk. */
export class Findings {
  #delay = NaN;
  #firstAt = 0;
  #lastAt = 0;

  /** Takes the result of a search at `time`, and tells whether it is sure. Either may be NaN. */
  confirm(found: number, expected: number, time: number): boolean {
    if (Number.isNaN(found)) return false;
    const isSame = Math.abs(found - this.#delay) <= AGREEMENT && time - this.#lastAt <= MEMORY;
    if (!isSame) this.#firstAt = time;
    this.#delay = found;
    this.#lastAt = time;
    // A click in the room matches any click that was played, for as long as it is searched.
    const isFarOff = Math.abs(found - expected) > USUAL_MOVE;
    return time - this.#firstAt > (isFarOff ? HEARD_DURATION : 0);
  }

  reset(): void {
    this.#delay = NaN;
  }
}

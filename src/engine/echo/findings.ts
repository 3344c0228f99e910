import { HEARD_DURATION } from "../../voice/echo_finder.ts";

// All constants are milliseconds.

/**
 * Two results this close are the same delay. An exact match would never come, since searches vary
 * slightly, and a wider one would let two wrong results confirm each other.
 */
const AGREEMENT = 0.25;
/**
 * A new run or a device's skip moves the echo by less than this. A result that is further off is
 * usually a false match, so it must hold for longer before the reference is moved to it.
 */
const USUAL_MOVE = 50;
/**
 * A result that has not come again for this long is forgotten. Otherwise two chance matches far
 * apart would confirm each other.
 */
const MEMORY = 600;

/**
 * Decides when to believe the echo delay that a search finds. A single search can be wrong while
 * both ends talk, and acting on it would move the reference away from the real echo.
 */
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
    // A click in the room matches any click that was played, in every search until it has left the
    // sound that is searched. So a far result must outlast that sound.
    const isFarOff = Math.abs(found - expected) > USUAL_MOVE;
    return time - this.#firstAt > (isFarOff ? HEARD_DURATION : 0);
  }

  reset(): void {
    this.#delay = NaN;
  }
}

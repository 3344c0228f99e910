import type { StreamStats } from "./stats.ts";
import type { DriftCorrector } from "./drift_corrector.ts";
import type { PacketQueue } from "./packet_queue.ts";
import type { StreamDecoder } from "./stream_decoder.ts";
import { FADE_MS, MAX_PERIOD_MS, MIN_FADE_MS, MIN_PERIOD_MS } from "../dsp/stretcher.ts";

/**
 * In a pause, an error of this size is corrected. To chase smaller ones would splice all the time.
 */
const QUIET_TOLERANCE_MS = 0.5;
/** Sound is stretched by this share of its length for a small error. More would be heard. */
const GENTLE_RATE = 0.05;
/** The share never exceeds this, beyond which speech is hard to follow. */
const MAX_RATE = 0.5;
/**
 * The share grows by this for each millisecond of error. At the gentle rate alone, the delay from a
 * stall of half a second would take ten seconds to remove.
 */
const RATE_PER_ERROR_MS = 0.004;
/**
 * A splice needs this correlation between the two pieces at first. A poorer one is heard as a
 * click.
 */
const GOOD_MATCH = 0.9;
/**
 * The correlation needed falls by the error times its duration, over this. Otherwise noise or dense
 * music, which never match well, would keep a wrong delay for ever.
 */
const PATIENCE_MS_SQUARED = 30_000;
/** In a stall this correlation will do, since waiting for a better one would end in a gap. */
const FAIR_MATCH = 0.5;
/** The wait after a search that found no match. The same sound would only fail again, at a cost. */
const RETRY_MS = 10;

/**
 * Resampling starts only after this much sound with no pause. Speech has pauses in which to correct
 * the delay, and would otherwise pay for the resampler's time and delay for nothing.
 */
const UNBROKEN_MS = 1000;
/**
 * Resampling removes an error over about this long. Any faster, the pitch would follow the jitter.
 */
const SETTLE_MS = 2000;
/** It changes the speed by at most this, or 3.5 cents of pitch. More would be heard in music. */
const MAX_TRIM = 0.002;
/** The speed moves to its new value over this long, since steps in it would be heard as flutter. */
const SMOOTH_MS = 250;

/**
 * Moves the delay toward its target by the least audible means at hand: cutting or lengthening a
 * pause, else fine resampling, else removing or repeating a pitch period.
 */
export class Pacer {
  readonly #decoder: StreamDecoder;
  readonly #queue: PacketQueue;
  readonly #corrector: DriftCorrector;
  readonly #stats: StreamStats;
  readonly #framesPerMs: number;
  /** Milliseconds to play before the next splice in sound. */
  #rest = 0;
  #restsFromEking = false;
  /** The error that has gone uncorrected, times how long. */
  #pressure = 0;
  #unbroken = 0;
  #speed = 1;

  constructor(
    decoder: StreamDecoder,
    queue: PacketQueue,
    corrector: DriftCorrector,
    stats: StreamStats,
    sampleRate: number,
  ) {
    this.#decoder = decoder;
    this.#queue = queue;
    this.#corrector = corrector;
    this.#stats = stats;
    this.#framesPerMs = sampleRate / 1000;
  }

  /**
   * Called before each `duration` is played. `error` is delay less target. Sound is not spliced while
   * the error is within `slack`. All are in milliseconds.
   */
  steer(duration: number, error: number, slack: number, drift: number): void {
    this.#rest -= duration;
    // Too much delay is allowed an extra millisecond, or the overshoot of one splice would call for
    // another. Too little is corrected just before the margin is used up, when a gap would follow.
    const beyond = error > slack + 1 || error < -slack * 0.9;
    this.#pressure = beyond ? this.#pressure + Math.abs(error) * duration : 0;
    if (this.#decoder.quiet && this.#steerInPause(error, duration, slack)) return;
    this.#unbroken += duration;
    this.#trim(duration, error - Math.max(-slack / 4, Math.min(slack / 4, error)), drift);
    if (!beyond || this.#rest > 0) return;
    // Too little delay risks a dropout, so it is the more urgent.
    const urgency = error > 0 ? 1 : 4;
    const rate = GENTLE_RATE + Math.abs(error) * urgency * RATE_PER_ERROR_MS;
    const least = GOOD_MATCH - this.#pressure * urgency / PATIENCE_MS_SQUARED -
      (rate - GENTLE_RATE);
    this.#restsFromEking = false;
    this.#spliceSound(error, Math.min(rate, MAX_RATE), least);
  }

  /** Makes what is buffered last, in place of `steer`, while packets have stopped coming. */
  eke(duration: number): void {
    this.#rest -= duration;
    if (this.#decoder.quiet && this.#steerInPause(-duration / 2, duration, 0)) return;
    // The long rest after a gentle splice would outlast what is buffered, so it does not count here.
    if (this.#rest > 0 && this.#restsFromEking) return;
    this.#rest = 0;
    this.#spliceSound(-MAX_PERIOD_MS, MAX_RATE, FAIR_MATCH);
    this.#restsFromEking = true;
  }

  /** Returns false if it is no pause after all. */
  #steerInPause(error: number, duration: number, slack: number): boolean {
    const { audio } = this.#decoder;
    const perMs = this.#framesPerMs;
    const tolerable = Math.abs(error) < Math.max(QUIET_TOLERANCE_MS, slack / 4);
    if (tolerable && !this.#corrector.engaged) {
      this.#unbroken = 0;
      return true;
    }
    // The change is limited by the time that passes. Otherwise a large error would remove a whole
    // pause, and run two words together.
    const reach = Math.min(MAX_PERIOD_MS, error > 0 ? 2 * duration : duration, Math.abs(error));
    let lag = tolerable ? 0 : Math.round(Math.max(reach, QUIET_TOLERANCE_MS) * perMs);
    if (error > 0) {
      this.#decodeAhead(lag + FADE_MS * perMs);
      lag = Math.max(0, Math.min(lag, audio.pending - MIN_FADE_MS * perMs));
    } else lag = -lag;
    const from = audio.read + Math.min(0, lag) - perMs;
    const to = Math.min(audio.write, audio.read + Math.max(0, lag) + FADE_MS * perMs);
    if (!this.#decoder.isQuiet(audio.power(from, to - from))) return false;
    this.#unbroken = 0;
    if (this.#corrector.engaged) this.#corrector.disengage();
    else if (lag !== 0 && audio.pending >= MIN_FADE_MS * perMs) this.#splice(lag, 0);
    return true;
  }

  #trim(duration: number, error: number, drift: number): void {
    const corrector = this.#corrector;
    if (!corrector.engaged) {
      if (this.#unbroken < UNBROKEN_MS || Math.abs(error) < QUIET_TOLERANCE_MS / 2) return;
      this.#speed = 1;
      return corrector.engage();
    }
    const wanted = 1 + drift + Math.max(-MAX_TRIM, Math.min(MAX_TRIM, error / SETTLE_MS));
    corrector.speed = this.#speed += (wanted - this.#speed) * duration / SMOOTH_MS;
  }

  #spliceSound(error: number, rate: number, leastMatch: number): void {
    const { audio } = this.#decoder;
    const perMs = this.#framesPerMs;
    if (error > 0 && error < MIN_PERIOD_MS) return;
    const max = error > 0 ? Math.min(error, MAX_PERIOD_MS) : MAX_PERIOD_MS;
    this.#decodeAhead(((error > 0 ? max : 0) + FADE_MS) * perMs);
    // Repeating much more than is needed would only have to be taken out again.
    const modest = error < 0 && -error < MAX_PERIOD_MS / 2;
    let lag = modest ? audio.findPeriod(-1, (MIN_PERIOD_MS - error) * perMs) : 0;
    if (lag === 0 || audio.match < GOOD_MATCH) {
      lag = audio.findPeriod(error > 0 ? 1 : -1, max * perMs);
    }
    if (lag === 0) return;
    // A short search may not reach the voice's pitch period at all. Such a splice would always be
    // heard, so it needs a fair match however long the error has lasted.
    const floor = max < MAX_PERIOD_MS * 0.7 ? 0.7 : 0;
    if (audio.match < Math.max(floor, leastMatch)) {
      this.#rest = RETRY_MS;
      return;
    }
    this.#splice(lag, audio.match);
    this.#rest = Math.abs(lag) / perMs * (lag > 0 ? 1 / rate : 1 / rate + 1);
  }

  #splice(lag: number, match: number): void {
    this.#decoder.audio.splice(lag, match);
    this.#stats.stretched += Math.abs(lag) / this.#framesPerMs;
    this.#pressure = 0;
  }

  #decodeAhead(frames: number): void {
    const queue = this.#queue;
    while (this.#decoder.audio.pending < frames && queue.head && queue.gapTicks === 0) {
      this.#decoder.decodeHead(false);
    }
  }
}

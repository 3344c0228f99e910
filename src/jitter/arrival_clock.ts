/**
 * Even a calm network and a good sender are off by this much now and then. With no allowance,
 * correct timestamps would be overruled.
 */
const NOISE_MS = 10;
/**
 * How early a packet may seem to be while the floor is still uncertain. With less, a true pause
 * would be closed because the first packets were late. With more, a leap would pass for a pause.
 */
export const MAX_EARLY_MS = 200;
/**
 * The floor is trusted only after this many packets. The first ones may all have been held up
 * together, and the punctual ones after them would then look impossibly early.
 */
const SETTLING_PACKETS = 10;
/**
 * With jitter or clumps, the fastest possible packet may not have been seen yet. So a packet may be
 * below the floor by this share of the spread, which shrinks as more are seen. Otherwise a lucky
 * packet after a pause would have its correct timestamp overruled.
 */
const HIDDEN_SHARE = { first: 1 / 2, later: 1 / 8, afterPackets: 100 };
/**
 * The floor rises by this share of the audio's length. A floor that only fell would be left behind
 * by a sender with a slow clock, whose packets would all come to look late.
 */
const FLOOR_RISE = 0.002;
/**
 * The recent floor rises faster than a router's queue fills, and so stays just below the packets.
 * Measured from the slow floor, ordinary jitter on top of a full queue would look like a pause.
 */
const RECENT_FLOOR_RISE = 0.15;
/**
 * The spread fades over this much audio, or one stall would loosen every check for the whole call.
 */
const SPREAD_MEMORY_MS = 15_000;
/**
 * The transit of a sender that is faster than real time falls without end. With no limit, that
 * would count as spread, and any timestamp would be believed.
 */
const MAX_SPREAD_MS = 1500;
/**
 * A sender whose floor has lately fallen by this much is faster than real time. Its pauses take no
 * time to arrive, so without this rule they would all be closed as leaps.
 */
const HURRY_MS = 15;
/** That fall fades over this much audio, or one burst would excuse leaps long after it. */
const HURRY_MEMORY_MS = 200;

/**
 * What the arrival times say about a sender, as a check on its timestamps. It works on transit,
 * which is a packet's arrival time less its time in the stream. The floor is the transit of the
 * fastest packets, and the spread is how much longer others take. All is in milliseconds.
 */
export class ArrivalClock {
  /** The transit of the fastest packets, of the fastest of the last few, and of the last one. */
  floor = NaN;
  recentFloor = NaN;
  last = NaN;
  /** How long the network has lately held packets up, by how far their transit fell again. */
  spread = 0;
  /** The mean change in transit from one packet to the next. */
  unrest = 0;

  #packets = 0;
  #fall = 0;
  #floorFall = 0;

  /** Whether the sender is faster than real time, so that arrivals cannot measure its pauses. */
  get hurried(): boolean {
    return this.#floorFall > HURRY_MS;
  }

  /** How far below the floor a true timestamp may put a packet. */
  get maxEarly(): number {
    if (this.#packets < SETTLING_PACKETS) return MAX_EARLY_MS;
    const { first, later, afterPackets } = HIDDEN_SHARE;
    return NOISE_MS + this.spread * (this.#packets < afterPackets ? first : later);
  }

  /** How far above the floor the network alone may put a packet. */
  get maxLate(): number {
    return NOISE_MS + this.spread;
  }

  /** Takes the transit of each packet that extends the stream, and that packet's length. */
  observe(transit: number, duration: number): void {
    if (this.#packets++ === 0) this.floor = this.recentFloor = this.last = transit;
    const step = transit - this.last;
    this.last = transit;
    // Large steps are capped, or one pause would look like jitter and hide the next pause.
    this.unrest += (Math.min(Math.abs(step), 2 * NOISE_MS) - this.unrest) / 16;
    this.#fall = Math.max(0, this.#fall * (1 - duration / SPREAD_MEMORY_MS) - step);
    const faded = this.spread * (1 - duration / SPREAD_MEMORY_MS);
    this.spread = Math.min(MAX_SPREAD_MS, Math.max(faded, this.#fall));
    this.#floorFall *= Math.exp(-duration / HURRY_MEMORY_MS);
    this.#floorFall += Math.max(0, this.floor - transit);
    this.floor = Math.min(this.floor + duration * FLOOR_RISE, transit);
    this.recentFloor = Math.min(this.recentFloor + duration * RECENT_FLOOR_RISE, transit);
  }

  /** For a pause that the timestamps left out, after which punctual packets have this transit. */
  raiseFloor(transit: number): void {
    this.floor = transit;
    this.recentFloor = Math.max(this.recentFloor, transit);
  }

  /** Follows media time, which has been moved on by `duration`. */
  postpone(duration: number): void {
    this.floor -= duration;
    this.recentFloor -= duration;
    this.last -= duration;
  }
}

/** Even a calm network and a good sender are off by this much now and then. */
const NOISE_MS = 10;
/** How early a packet may seem to be while little is known of the floor. */
export const MAX_EARLY_MS = 200;
/** The first packets may all have been held up together, so the floor counts after this many. */
const SETTLING_PACKETS = 10;
/** Jitter and clumps hide the true floor at first, by this share of the spread, and later by less. */
const HIDDEN_SHARE = { first: 1 / 2, later: 1 / 8, afterPackets: 100 };
/** The floor rises by this share of the audio, so that it follows a slow clock. */
const FLOOR_RISE = 0.002;
/** The recent floor rises faster than a router's queue fills, and so stays just below the packets. */
const RECENT_FLOOR_RISE = 0.15;
/** The spread fades over this much audio. Past its limit, it is a sender that is ahead. */
const SPREAD_MEMORY_MS = 15_000;
const MAX_SPREAD_MS = 1500;
/** A sender whose floor has lately fallen by this much is faster than real time. */
const HURRY_MS = 15;
const HURRY_MEMORY_MS = 200;

/**
 * What the arrival times say about a sender, as a check on its timestamps. It works on transit,
 * which is arrival time less media time. All is in milliseconds.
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
    // One pause is no unrest, so a large step counts as no more than noise does.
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

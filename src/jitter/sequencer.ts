import { GapJudge, type Step, WOBBLE_TICKS } from "./gap_judge.ts";
import type { LiveCodec } from "./live_codec.ts";
import { fingerprintOf, MEMORY, PacketLog } from "./packet_log.ts";
import type { PacketPosition } from "./packet_queue.ts";
import { PauseFinder, type Verdict } from "./pause_finder.ts";
import { TICKS_PER_MS } from "./ticks.ts";
import { TimestampRate } from "./timestamp_rate.ts";

/** The shortest Opus packet, 2.5 ms. Timestamps that are off by less are rounding, not a gap. */
export const MIN_PACKET_TICKS = 120;

/**
 * After this much silence, one packet whose numbers fit nothing is a restart. Sooner than that it
 * takes two in a row, or a single stray packet would derail the stream.
 */
const RESTART_SILENCE_MS = 200;
/**
 * Exact copies that keep coming this long after the last new packet are a restart too. Otherwise a
 * sender that plays the same clip again, with the same numbers, would be dropped as duplicates.
 */
const REPEAT_SILENCE_MS = 500;
/**
 * Copies of sound that is older than this are a restart even with no silence, since a network does
 * not duplicate so late. Otherwise a clip that is repeated at once would lose its start.
 */
const STALE_TICKS = 1000 * TICKS_PER_MS;
/**
 * They must have come in order for this long, or a burst of old duplicates would be played again.
 */
const STALE_RUN_MS = 40;
/**
 * Without sequence numbers, a longer gap in the timestamps is a pause. Otherwise every silence of a
 * sender with DTX would count as loss.
 */
const MAX_GUESSED_LOSS_TICKS = 200 * TICKS_PER_MS;
/**
 * A larger step in the sequence numbers is a restart (RFC 3550, appendix A.1). To count it as loss
 * would add thousands of packets that were never sent.
 */
const MAX_DROPOUT = 3000;
/**
 * A packet without audio may move the sequence number on by at most this. It has no timestamp to
 * check, so a stray one could otherwise make all the packets that follow look old.
 */
const MAX_SKIP_STEP = 100;
/**
 * How old a straggler from before the first packet may be. With no limit, a sender that restarts at
 * lower numbers would have all its packets taken for late ones.
 */
const MAX_OVERTAKEN_TICKS = 1500 * TICKS_PER_MS;

/** `newest` extends the stream, `older` fills a gap in it, and `stray` fits nowhere. */
export type Placement = "newest" | "older" | "duplicate" | "stray";

/**
 * Turns a sender's numbers, which wrap, restart, lie or are absent, into an `index` and a `start`
 * that can be trusted: they rise together, and never open a gap that the arrival times rule out.
 */
export class Sequencer {
  /** Where the packet just placed belongs: its rank, and its first tick. */
  index = 0;
  start = 0;
  /** Whether that is not where its timestamp puts it. */
  retimed = false;
  /** The length of the pause that may lie before it, in milliseconds, as `PauseFinder` guesses. */
  likelyPause = 0;
  /** The tick after the newest packet, and when that packet arrived. */
  end = 0;
  lastArrival = -Infinity;
  /** The sequence number of the highest index, counted on past 16 bits. */
  highestSequence = 0;
  readonly log: PacketLog = new PacketLog();
  readonly rate: TimestampRate = new TimestampRate();
  readonly pauses: PauseFinder;

  readonly #judge = new GapJudge();
  /** The newest packet with audio. */
  readonly #newest = { index: -1, ticks: 0, timestamp: 0 };
  /** The packet that is being placed. */
  readonly #packet = { ticks: 0, arrival: 0, sequence: 0, timestamp: 0, fingerprint: 0 };
  readonly #step: Step = {
    usual: 0,
    lost: 0,
    claimed: 0,
    doubtful: false,
    interval: 0,
    transit: 0,
  };
  /** The number that would continue a run of packets that did not fit, and when that began. */
  #restartSequence = -1;
  #restartSince = 0;

  constructor(onVerdict: Verdict) {
    this.pauses = new PauseFinder(this.#judge.clock, onVerdict);
  }

  /** Packets that the numbers promise and that have not come. */
  get missing(): number {
    return this.log.missing;
  }

  /** `bytes` must have a length by `codec`. */
  place(bytes: Uint8Array, codec: LiveCodec, arrival: number, at?: PacketPosition): Placement {
    const packet = this.#packet;
    const newest = this.#newest;
    const isNumbered = at?.sequence !== undefined;
    packet.ticks = codec.ticks(bytes);
    packet.arrival = arrival;
    packet.sequence = (at?.sequence ?? 0) & 0xffff;
    packet.timestamp = (at?.timestamp ?? 0) | 0;
    packet.fingerprint = fingerprintOf(bytes);
    this.retimed = false;
    if (newest.index < 0) return this.#begin(0, codec);
    this.pauses.review(arrival);

    // Senders disagree on what a timestamp means across a change of clock (RFC 7160).
    const isStamped = at?.timestamp !== undefined && codec.clockRate === this.rate.nominal;
    const counts = isStamped ? (packet.timestamp - newest.timestamp) | 0 : NaN;
    const index = isNumbered ? this.#indexOf(packet.sequence) : this.#guessIndex(counts);
    const step = this.#stepTo(index, counts, isNumbered);
    const gap = index > newest.index ? this.#judge.judge(step) : NaN;
    if (gap >= 0) {
      this.retimed = isStamped && (this.#judge.overruled || this.rate.actual !== this.rate.nominal);
      return this.#extend(index, gap, codec);
    }

    const known = this.log.audioAt(index);
    const isInside = index < newest.index && this.log.reaches(index);
    if (isInside && !known && this.#fill(index, isStamped)) return "older";
    const isRepeated = known?.timestamp === packet.timestamp || known && !isStamped;
    const isCopy = isRepeated && known.fingerprint === packet.fingerprint;
    if (!this.#isRestart(isNumbered, isCopy ? this.end - known.start : NaN)) {
      return isRepeated ? "duplicate" : "stray";
    }
    // A sender that bursts can overflow the socket. Its sequence number and timestamp then leap by
    // the same amount, in no time. That is played as a restart, but must still count as loss.
    const together = isNumbered && step.claimed === step.lost * step.usual;
    if (this.#judge.clock.hurried && together && step.lost < MAX_DROPOUT) {
      this.log.missing += step.lost;
    }
    this.retimed = true;
    return this.#begin(this.#judge.restart(step), codec);
  }

  /** Notes a packet that takes a sequence number and carries no audio. */
  skip(sequence: number): void {
    const { log } = this;
    const index = this.#indexOf(sequence);
    const isNear = index >= log.oldest && log.reaches(index) &&
      index <= log.highest + MAX_SKIP_STEP;
    if (this.#newest.index < 0 || !isNear || log.has(index)) return;
    this.highestSequence += Math.max(0, index - log.highest);
    log.add(index).ticks = 0;
  }

  /** Moves the packets from `index` on later by `ticks`, and so all that follow them. */
  postpone(index: number, ticks: number): void {
    for (let at = this.#newest.index; at >= index && this.log.reaches(at); at--) {
      const entry = this.log.audioAt(at);
      if (entry) entry.start += ticks;
    }
    if (this.index >= index) this.start += ticks;
    this.end += ticks;
    this.#judge.clock.postpone(ticks / TICKS_PER_MS);
    this.pauses.postpone(ticks / TICKS_PER_MS);
  }

  #indexOf(sequence: number): number {
    return this.log.highest + ((sequence - this.highestSequence) << 16 >> 16);
  }

  /** The index that a difference in timestamps stands for, where there is no sequence number. */
  #guessIndex(counts: number): number {
    const { ticks } = this.#packet;
    const newest = this.#newest;
    const advance = this.rate.toTicks(counts);
    if (!(advance <= MAX_GUESSED_LOSS_TICKS)) return newest.index + 1;
    const lost = Math.max(0, Math.round((advance - newest.ticks) / ticks));
    if (advance > 0) return newest.index + 1 + lost;
    let index = newest.index;
    for (; index > newest.index - MEMORY && index >= this.log.oldest; index--) {
      const entry = this.log.audioAt(index);
      const after = entry ? this.rate.toTicks((this.#packet.timestamp - entry.timestamp) | 0) : -1;
      if (after >= 0) return Math.min(newest.index, index + Math.round(after / ticks));
    }
    return Math.min(index, newest.index + Math.round(advance / ticks));
  }

  #stepTo(index: number, counts: number, isNumbered: boolean): Step {
    const { arrival } = this.#packet;
    const newest = this.#newest;
    const step = this.#step;
    step.usual = newest.ticks;
    step.lost = index > newest.index ? this.log.missingBetween(newest.index + 1, index) : 0;
    step.interval = arrival - this.lastArrival;
    step.transit = arrival - this.end / TICKS_PER_MS;
    const isNext = isNumbered && index > newest.index && step.lost === 0;
    if (isNext && !Number.isNaN(counts)) this.rate.observe(counts, step.usual, step.interval);
    step.claimed = this.rate.toTicks(counts) - step.usual;
    step.doubtful = this.rate.doubtful;
    return step;
  }

  /** For a packet that does not fit. `age` is how far back it lies if it is a copy, else `NaN`. */
  #isRestart(isNumbered: boolean, age: number): boolean {
    const { sequence, arrival } = this.#packet;
    const continues = !isNumbered || sequence === this.#restartSequence;
    if (!continues || this.#restartSequence < 0) this.#restartSince = arrival;
    this.#restartSequence = (sequence + 1) & 0xffff;
    const silence = arrival - this.lastArrival;
    if (Number.isNaN(age)) return continues || silence >= RESTART_SILENCE_MS;
    const isStale = age > STALE_TICKS && arrival - this.#restartSince >= STALE_RUN_MS;
    return continues && (isStale || silence >= REPEAT_SILENCE_MS);
  }

  /** Places the packet as the first of new numbers. */
  #begin(gap: number, codec: LiveCodec): Placement {
    this.highestSequence = this.#packet.sequence - 1;
    return this.#extend(this.log.highest + 1, gap, codec);
  }

  #extend(index: number, gap: number, codec: LiveCodec): Placement {
    const { ticks, arrival, timestamp } = this.#packet;
    const newest = this.#newest;
    const duration = ticks / TICKS_PER_MS;
    if (codec.clockRate !== this.rate.nominal) this.rate.reset(codec.clockRate);
    this.highestSequence += Math.max(0, index - this.log.highest);
    this.#record(index, this.end + gap);
    this.end = this.start + ticks;
    this.lastArrival = arrival;
    newest.index = index;
    newest.ticks = ticks;
    newest.timestamp = timestamp;
    this.#restartSequence = -1;
    const transit = arrival - this.start / TICKS_PER_MS;
    this.likelyPause = this.pauses.observe(index, transit, arrival);
    this.#judge.clock.observe(transit, duration);
    return "newest";
  }

  /** Places a straggler between its neighbours. Returns false if its timestamp lies elsewhere. */
  #fill(index: number, isStamped: boolean): boolean {
    const { log } = this;
    const { ticks, timestamp } = this.#packet;
    const before = log.audioBeside(index, -1);
    if ((log.oldest - index) * ticks > MAX_OVERTAKEN_TICKS) return false;
    const after = log.audioBeside(index, 1)!;
    let lead = isStamped ? this.rate.toTicks((after.timestamp - timestamp) | 0) : NaN;
    if (Number.isNaN(lead)) {
      lead = ticks;
      for (let at = index + 1; !log.audioAt(at); at++) if (!log.has(at)) lead += ticks;
    }
    const earliest = before ? before.start - WOBBLE_TICKS : this.end - MAX_OVERTAKEN_TICKS;
    const fits = (start: number) => start >= earliest && start <= after.start;
    let start = after.start - lead;
    // The timestamps may have leapt between this packet and the next.
    if (before && !fits(start)) {
      start = before.start + this.rate.toTicks((timestamp - before.timestamp) | 0);
    }
    if (!fits(start)) return false;
    const free = before ? before.start + before.ticks : -Infinity;
    this.#record(index, Math.max(free, Math.min(start, after.start - ticks)));
    return true;
  }

  #record(index: number, start: number): void {
    const entry = this.log.add(this.index = index);
    entry.start = this.start = start;
    entry.ticks = this.#packet.ticks;
    entry.timestamp = this.#packet.timestamp;
    entry.fingerprint = this.#packet.fingerprint;
  }
}

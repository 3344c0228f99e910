/** RFC 3550, section 6.2: all reports together take this much of what the sound takes. */
const SHARE = 0.05;
/** Our sessions are between two, who both report. */
const MEMBERS = 2;
/** The IPv4 and UDP headers, which the RFC counts with every packet. */
const OVERHEAD_BYTES = 28;
/**
 * The least mean interval, in milliseconds. RFC 3550 advises 5 s for large groups, and RFC 4585
 * drops that between two. At 5 s, a sender would answer a loss only when it is long over.
 */
const LEAST_INTERVAL = 1000;
/**
 * In bytes for each millisecond: 8 kbit/s, which is less than any speech takes. A call on hold
 * counts as that much, and so still reports every few seconds and keeps its way through a NAT.
 */
const LEAST_BANDWIDTH = 1;
/** The first report waits for this share of an interval, so that it has something to tell. */
const FIRST_WAIT = 0.5;

/** Tells when a report is due, from the sound that has passed and the size of the reports. */
export class ReportTimer {
  readonly #random: () => number;
  #since = NaN;
  #soundBytes = 0;
  #meanReportBytes = 128;
  /** From 0.5 to 1.5, so that many who started together do not report together. */
  #spread: number;

  constructor(random: () => number) {
    this.#random = random;
    this.#spread = FIRST_WAIT * (0.5 + random());
  }

  /** Counts an RTP packet of either direction. */
  countSound(bytes: number): void {
    this.#soundBytes += bytes + OVERHEAD_BYTES;
  }

  /** The first call starts the wait. */
  isDue(now: number): boolean {
    if (Number.isNaN(this.#since)) this.#restart(now);
    const elapsed = now - this.#since;
    if (elapsed <= 0) return false;
    const bandwidth = Math.max(LEAST_BANDWIDTH, this.#soundBytes / elapsed);
    const interval = MEMBERS * this.#meanReportBytes / (SHARE * bandwidth);
    return elapsed >= this.#spread * Math.max(LEAST_INTERVAL, interval);
  }

  /** Only our own reports count, or a peer could silence us with large ones. */
  reported(bytes: number, now: number): void {
    this.#meanReportBytes += (bytes + OVERHEAD_BYTES - this.#meanReportBytes) / 4;
    this.#spread = 0.5 + this.#random();
    this.#restart(now);
  }

  #restart(now: number): void {
    this.#since = now;
    this.#soundBytes = 0;
  }
}

/**
 * Tells when an output has run dry, which Windows does not. An empty queue is no proof: the device
 * may just have taken a whole period, and then sound that comes before its next turn is in time.
 */
export class DryWatch {
  readonly #periodFrames: number;
  readonly #period: number;
  /** From then on, an empty queue means that the device has come up short. */
  #dryFrom = -Infinity;

  constructor(sampleRate: number, periodFrames: number) {
    this.#periodFrames = periodFrames;
    this.#period = 1000 * periodFrames / sampleRate;
  }

  /** To be told the length of the queue after each write, and whenever it is looked at. */
  observe(now: number, queuedFrames: number): void {
    if (queuedFrames === 0) return;
    const periods = queuedFrames / this.#periodFrames;
    // The turn that takes a part of a period comes up short itself. Otherwise the next one does.
    this.#dryFrom = Number.isInteger(periods) ? now + (periods + 1) * this.#period : -Infinity;
  }

  isDry(now: number, queuedFrames: number): boolean {
    return queuedFrames === 0 && now >= this.#dryFrom;
  }
}

/** Arrivals are summed up in blocks this long. Time in which nothing arrives does not count. */
const BLOCK_MS = 100;
const HISTORY_BLOCKS = 512;
/** The floor is a median over this many blocks either side, which keeps a step a step. */
const FLOOR_REACH = 5;
const FLOOR_BLOCKS = 2 * FLOOR_REACH + 1;

/** The exchange rate: 1 % of the audio concealed is as bad as this much more delay. */
const DELAY_PER_PERCENT_MS = 50;
/** A sender of packets shorter than this cares more about delay, so the rate falls with them. */
const USUAL_PACKET_MS = 20;
/** A peak this many blocks old has half the weight of a fresh one. */
const HALF_WEIGHT_BLOCKS = 100;
const PEAKS_WEIGHED = 24;
/** An episode of jitter is over once the calm since would be luck by odds of e to this power. */
const CALM_EVIDENCE = 6;
/** The share of a stall that the buffer bridges by slowing down, and so need not hold in reserve. */
const EKED_SHARE = 0.25;
/** A rise in transit of this much beyond the known spread may be a new floor. */
const LEAP_MS = 60;

const wellAbove = (height: number): number => height * 1.5 + 2;

/**
 * Decides how late a packet may be and still be worth waiting for. It works on transit, which is
 * arrival time less media time, and splits it into a floor that punctual packets have and peaks
 * above it. `spread` is the height that minimises delay plus the cost of the peaks left uncovered.
 * So frequent peaks are covered, rare ones are not, and the end of an episode of jitter is noticed
 * about as fast as its peaks used to come.
 */
export class DelayEstimator {
  /** How far above the floor to wait, in milliseconds. */
  spread = 0;
  /** The length of the stream's packets, in milliseconds. */
  packetMs = 0;

  /** How far above the floor the worst packet of an ordinary block is. */
  #usualPeak = 0;
  #median = NaN;
  /** The lowest transit since a leap that no burst has undone yet, and the blocks it has left. */
  #leapFloor = 0;
  #leapBlocks = 0;
  #last = NaN;
  #low = Infinity;
  #peak = -Infinity;
  #blockEnd = NaN;
  #blocks = 0;
  readonly #lows = new Float64Array(FLOOR_BLOCKS);
  readonly #sortedLows = new Float64Array(FLOOR_BLOCKS);
  /** Of the newest blocks: the peak, and the floor as it was then. */
  readonly #floors = new Float64Array(FLOOR_REACH + 1);
  readonly #peaks = new Float64Array(FLOOR_REACH + 1);
  /** Each block's peak above the floor, newest first. */
  readonly #heights = new Float32Array(HISTORY_BLOCKS);
  readonly #tallest = new Int32Array(PEAKS_WEIGHED);

  /** The transit of a punctual packet. */
  get floor(): number {
    return this.#leapBlocks > 0 ? this.#leapFloor : this.#median;
  }

  /** How overdue a packet is when a stall has begun. Any less may be jitter, or one packet lost. */
  get stallAfter(): number {
    return this.#usualPeak + this.packetMs + 1;
  }

  /**
   * `newest` is false for a packet that a later one overtook. `excused` is lateness that did no harm
   * because the output was as late.
   */
  observe(transit: number, arrival: number, newest: boolean, excused: number): void {
    if (Number.isNaN(this.#median)) {
      this.#lows.fill(this.#median = this.#last = transit);
      this.#blockEnd = arrival + BLOCK_MS;
    } else if (Math.abs(arrival - this.#blockEnd + BLOCK_MS) >= BLOCK_MS) {
      this.#closeBlock();
      this.#blockEnd = arrival + BLOCK_MS;
    }
    // The packets that queued up behind a late one are the same event, not new ones.
    if (transit > this.#last - 1) {
      const stalled = newest ? Math.max(0, transit - this.#median - this.stallAfter) : 0;
      this.observePeak(transit - Math.max(stalled * EKED_SHARE, excused));
    }
    if (transit < this.#low) this.#low = transit;
    if (transit < this.#median + this.spread + LEAP_MS / 2) this.#leapBlocks = 0;
    else if (newest && transit > Math.max(this.#last, this.floor + this.spread) + LEAP_MS) {
      this.#leapFloor = transit;
      this.#leapBlocks = FLOOR_REACH + 1;
    } else if (transit < this.#leapFloor) this.#leapFloor = transit;
    this.#last = transit;
  }

  /** Notes a transit that would have been worth waiting for. */
  observePeak(transit: number): void {
    if (transit > this.#peak) this.#peak = transit;
  }

  #closeBlock(): void {
    const heights = this.#heights;
    const peaks = this.#peaks;
    // The first block stands in for those before it, so that one late first packet is not the floor.
    if (this.#blocks === 0) this.#lows.fill(this.#low);
    this.#lows[this.#blocks % FLOOR_BLOCKS] = this.#low;
    this.#sortedLows.set(this.#lows);
    this.#median = this.#sortedLows.sort()[FLOOR_REACH];
    peaks.copyWithin(1, 0)[0] = this.#peak;
    const floors = this.#floors.copyWithin(1, 0);
    floors[0] = this.#median;
    heights.copyWithin(1, 0);
    const known = Math.min(++this.#blocks, HISTORY_BLOCKS);
    for (let age = 0; age <= FLOOR_REACH && age < known; age++) {
      heights[age] = Math.max(0, peaks[age] - Math.max(this.#median, floors[age]));
    }
    if (known > FLOOR_REACH + 1) this.#joinHump();
    this.#low = Infinity;
    this.#peak = -Infinity;
    if (this.#leapBlocks > 0 && --this.#leapBlocks > 0) return;
    this.#usualPeak += (Math.min(heights[0], this.spread) - this.#usualPeak) / 8;
    for (let age = 0, level = 0; age < known; age++) {
      if (heights[age] <= level) continue;
      const endsCalm = age > CALM_EVIDENCE && heights[age] > wellAbove(level);
      if (endsCalm) this.#closeEpisode(age, level, known);
      level = Math.max(level, heights[age]);
    }
    this.spread = this.#cheapestSpread(known);
  }

  /** Two peaks with no return toward the floor between them are one. Their heights are final. */
  #joinHump(): void {
    const heights = this.#heights;
    const [newer, older] = [FLOOR_REACH, FLOOR_REACH + 1];
    const lowAt = (age: number) => this.#lows[(this.#blocks - 1 - age) % FLOOR_BLOCKS];
    const valley = Math.max(lowAt(newer), lowAt(older)) - this.#median;
    if (valley <= Math.max(heights[newer], heights[older]) / 3) return;
    heights[newer] = Math.max(heights[newer], heights[older]);
    heights[older] = 0;
  }

  /**
   * The last `calm` blocks stayed within `level`. If that shows that the episode before them has
   * ended, it counts as a single peak from now on.
   */
  #closeEpisode(calm: number, level: number, known: number): void {
    const heights = this.#heights;
    const bar = wellAbove(level);
    let count = 0;
    let oldest = calm;
    let tallest = calm;
    for (let age = calm; age < known && age < oldest + calm; age++) {
      if (heights[age] <= bar) continue;
      count++;
      oldest = age;
      if (heights[age] > heights[tallest]) tallest = age;
    }
    if (count * Math.log(1 + calm / (oldest - calm + 1)) < CALM_EVIDENCE) return;
    for (let age = calm; age <= oldest; age++) {
      if (age !== tallest && heights[age] > level) heights[age] = level;
    }
  }

  #cheapestSpread(known: number): number {
    const heights = this.#heights;
    const tallest = this.#tallest;
    let count = 0;
    for (let age = 0, least = -1; age < known; age++) {
      const height = heights[age];
      if (height <= least) continue;
      let at = count < PEAKS_WEIGHED ? count++ : count - 1;
      for (; at > 0 && heights[tallest[at - 1]] < height; at--) tallest[at] = tallest[at - 1];
      tallest[at] = age;
      if (count === PEAKS_WEIGHED) least = heights[tallest[count - 1]];
    }
    // One peak alone is no evidence that another as tall will come.
    const ceiling = count > 1 ? heights[tallest[1]] * 1.1 : 0;
    const span = Math.log(1 + Math.max(known, HALF_WEIGHT_BLOCKS) / HALF_WEIGHT_BLOCKS) * BLOCK_MS;
    const packetMs = Math.min(this.packetMs, USUAL_PACKET_MS);
    const rate = 100 * DELAY_PER_PERCENT_MS * Math.sqrt(packetMs / USUAL_PACKET_MS);
    let best = 0;
    let bestCost = Infinity;
    let weights = 0;
    let weighted = 0;
    for (let i = 0; i < count; i++) {
      const height = Math.min(heights[tallest[i]], ceiling);
      // However short a dropout is, it is as bad as one a packet longer.
      const cost = height + weighted + weights * (packetMs - height);
      if (cost < bestCost) {
        best = height;
        bestCost = cost;
      }
      const weight = rate / ((tallest[i] + HALF_WEIGHT_BLOCKS) * span);
      weights += weight;
      weighted += weight * height;
    }
    return best;
  }
}

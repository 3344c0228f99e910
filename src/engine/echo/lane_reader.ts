import { RecentRange } from "../../core/recent_range.ts";
import { BLOCK_DURATION } from "../../voice/blocks.ts";
import { EchoFinder, FINDER_RATE } from "../../voice/echo_finder.ts";
import { Findings } from "./findings.ts";
import { FRAMES_PER_MS, type Lane, LANE_FRAMES, LANE_RATE } from "./room.ts";

// All constants are milliseconds, unless their name says otherwise.

const BLOCK_FRAMES = BLOCK_DURATION * FRAMES_PER_MS;
/**
 * A lane that has had no sound for this long has no echo left in the air. It is no longer searched,
 * which would be wasted work, and its next sound is placed afresh by the clocks.
 */
const IDLE = 100;
/**
 * The clocks may be this far off, so the cursor jumps to their position only when it is further
 * away. Following them more closely would undo the exact position that the search has found.
 */
const CLOCK_TOLERANCE = 80;
/**
 * The earliest that the echo may come, relative to the reference, before the lane is moved. AEC3
 * cannot cancel an earlier one. It copes down to here because the microphone's sound is held back.
 */
const LEAST_DELAY = -0.25;
/**
 * A match with sound that was written this long after it was heard is no echo: the program is
 * playing its own microphone. Aligning to that match would cancel the person who speaks.
 */
const REPLAY_DELAY = 5;
/**
 * A lane is moved so that its echo comes this long after the reference. With less, drift would soon
 * put the echo first. More means reading further ahead, where a live speaker has not yet written.
 */
const USUAL_DELAY = 10;
/**
 * Drift may take the echo this far before it is put back. Each move costs the canceller what it has
 * learnt, so moves should be rare, but with no limit the echo would drift out of its reach.
 */
const MOST_DELAY = 60;
/**
 * An echo that moves by more than this between searches has not drifted: a device has skipped
 * without saying so. The lane is moved to match, or echo would pass while the canceller relearns.
 */
const SKIP = 1;
/**
 * A lane is moved forward only as far as its speaker has always written ahead during this long. Any
 * further, it would be read before it is written the next time that the speaker is late.
 */
const SPARE_WINDOW = 5000;
/**
 * The time between searches. One costs about as much as the canceller does for a block, so
 * searching often all the time would add much to the processor time. It is frequent only while a
 * run is being placed, because the microphone is turned down until then.
 */
const SEARCH_INTERVAL = { placing: 20, placed: 100, noEcho: 500 };
/**
 * After this much sound with no echo found, there is taken to be none, as with a headset. Otherwise
 * the fast search would go on for ever, and each new sound would turn the microphone down.
 */
const SEARCH_PATIENCE = 1000;
/**
 * The longest that the microphone is turned down while the echo of one run is searched for. Without
 * a limit, a person with a headset would go unheard until the search gave up.
 */
const MOST_UNSURE = 400;
/**
 * The microphone stays turned down for this long after a move. The canceller still holds the
 * reference from before it, and would let echo through.
 */
const SETTLING = 40;
/** The same for a new canceller, which lets echo through until it has had this much reference. */
const FIRST_SETTLING = 150;
/**
 * How far ahead of the cursor sound is looked for. A run that is not yet placed may be heard that
 * early, and the start of its echo would pass before the microphone was turned down.
 */
const LOOKAHEAD = 30;
/**
 * A sample of -54 dB. Quieter sound makes no echo that a search could find. If it counted, an
 * output that plays near-silence would turn the microphone down and then pass for a headset.
 */
const AUDIBLE_SAMPLE = 64;

/** What one microphone has learnt of the echo, from all lanes. */
export class EchoPath {
  readonly finder: EchoFinder = new EchoFinder();
  /** How late the canceller last had the echo. Each new run is placed to keep it there. */
  delay = NaN;
  /** How much sound of new runs has been searched since an echo was last found. */
  vainSearch = 0;
  /** How far ahead of the clocks a lane was last read. */
  lead: number;
  /** By how much the reference is delayed on its way from the lanes to the canceller. */
  readonly lag: number;

  constructor(earliestEcho: number, lag: number) {
    this.lead = earliestEcho + lag;
    this.lag = lag;
  }

  /**
   * Whether there seems to be an echo at all. The search is added up over runs, or with a headset
   * every short sound would turn the microphone down again.
   */
  get exists(): boolean {
    return this.vainSearch <= SEARCH_PATIENCE;
  }
}

/**
 * Reads one lane in step with a microphone. The clocks place a run within some milliseconds, and
 * each run a little differently. To the canceller that is a new room each time, and a third of a
 * millisecond is enough to let a second of echo through. So the echo itself is looked for, and the
 * run is moved until its echo is where the last one's was.
 */
export class LaneReader {
  /** Whether the last block did not follow on from the one before. */
  moved = false;

  readonly #lane: Lane;
  readonly #path: EchoPath;
  /**
   * How far the speaker had written beyond each recent block, counted as if the cursor had never
   * been moved. The least of these limits a move forward.
   */
  readonly #spareFrames = new RecentRange(SPARE_WINDOW);
  readonly #findings = new Findings();
  #movedFrames = 0;
  /** The position of the next block, and the same as the clocks have it. */
  #cursor = Infinity;
  #clockCursor = 0;
  #lead = 0;
  #lastEnd = 0;
  #runStart = -1;
  /** Milliseconds that have been read, and some moments counted in them. */
  #time = 0;
  #audibleAt = -Infinity;
  #searchAt = 0;
  #settledAt = 0;
  /** The sound that has been read since the run needed placing, or -1 once that is over. */
  #placingFor = -1;
  #pendingMove = 0;

  constructor(lane: Lane, path: EchoPath) {
    this.#lane = lane;
    this.#path = path;
  }

  /** Whether the echo of this lane may be far from where the canceller expects it. */
  get unsure(): boolean {
    const placing = this.#placingFor > 0 && this.#placingFor <= MOST_UNSURE;
    const mayEcho = this.#path.exists && this.#time - this.#audibleAt < IDLE;
    return (placing && mayEcho) || this.#time < this.#settledAt;
  }

  /** Adds to `block` what was played from the room's `time` on. */
  read(block: Float32Array, time: number): void {
    const { end } = this.#lane;
    this.#time += BLOCK_DURATION;
    this.moved = false;
    if (end === 0) return;
    this.#place(time, end);
    this.#lastEnd = end;
    this.#spareFrames.add(end - this.#cursor - BLOCK_FRAMES + this.#movedFrames, this.#time);
    if (this.#isAudible(end)) {
      this.#audibleAt = this.#time;
      if (this.#placingFor >= 0) {
        this.#placingFor += BLOCK_DURATION;
        this.#path.vainSearch += BLOCK_DURATION;
      }
    }
    // A new canceller gets no reference until the echo is placed. It would lock on to the first
    // delay that it saw, and take a second to unlearn it.
    if (!(this.unsure && Number.isNaN(this.#path.delay))) this.#addTo(block, end);
    this.#cursor += BLOCK_FRAMES;
    this.#clockCursor += BLOCK_FRAMES;

    if (this.#placingFor > SEARCH_PATIENCE) this.#placingFor = -1;
    if (this.#time - this.#audibleAt < IDLE && this.#time >= this.#searchAt) this.#search(end);
  }

  #place(time: number, end: number): void {
    const { origin, runStart } = this.#lane;
    const wasIdle = this.#cursor > this.#lastEnd + IDLE * FRAMES_PER_MS;
    if (wasIdle) this.#lead = this.#path.lead;
    this.#clockCursor = (time - origin) * FRAMES_PER_MS;
    const wanted = Math.round(this.#clockCursor + this.#lead * FRAMES_PER_MS);
    const isLost = Math.abs(wanted - this.#cursor) > CLOCK_TOLERANCE * FRAMES_PER_MS;
    const missedFrames = this.#cursor - this.#lastEnd;

    if (wasIdle || isLost) {
      this.#cursor = wanted;
      this.#startPlacing();
    } else if (missedFrames > 0 && end > this.#lastEnd && runStart === this.#runStart) {
      // The speaker had not written them yet, so it cannot have played them: we were too early.
      this.#move(-missedFrames);
    } else if (this.#pendingMove !== 0) this.#move(this.#pendingMove);
    this.#pendingMove = 0;

    const reach = this.#cursor + BLOCK_FRAMES + LOOKAHEAD * FRAMES_PER_MS;
    if (runStart !== this.#runStart && runStart < reach) {
      this.#runStart = runStart;
      this.#startPlacing();
    }
  }

  #startPlacing(): void {
    this.#placingFor = this.#searchAt = 0;
    this.#findings.reset();
    this.#spareFrames.reset();
  }

  #move(frames: number): void {
    this.#cursor += frames;
    this.#movedFrames += frames;
    this.#findings.reset();
    this.moved = true;
  }

  #search(end: number): void {
    const path = this.#path;
    // The search is centred on the clocks' position. Centred on the cursor, one wrong move could
    // put the echo outside the searched range for good.
    const position = Math.round(this.#clockCursor);
    this.#copyForFinder(position, end);
    const match = path.finder.find() + (this.#cursor - position) / FRAMES_PER_MS;
    const isReplay = match + (end - this.#cursor) / FRAMES_PER_MS < -REPLAY_DELAY;
    const found = isReplay ? NaN : match - path.lag;
    const isSure = this.#findings.confirm(found, path.delay, this.#time);
    if (isSure) this.#align(found);
    const mayHaveSkipped = !isSure && Math.abs(found - path.delay) > SKIP;
    const isUrgent = this.#placingFor >= 0 || mayHaveSkipped;
    const state = isUrgent ? "placing" : path.exists ? "placed" : "noEcho";
    this.#searchAt = this.#time + SEARCH_INTERVAL[state];
  }

  #align(found: number): void {
    const path = this.#path;
    // Slow drift is left to the canceller, which follows it. A move would make it start again.
    const hasDrifted = this.#placingFor < 0 && !(Math.abs(found - path.delay) > SKIP);
    const known = hasDrifted ? found : path.delay;
    const wanted = known >= LEAST_DELAY && known <= MOST_DELAY ? known : USUAL_DELAY;
    const mostForward = Math.max(0, this.#spareFrames.min - this.#movedFrames);
    this.#pendingMove = Math.min(mostForward, Math.round((wanted - found) * FRAMES_PER_MS));
    if (Number.isNaN(path.delay)) this.#settledAt = this.#time + FIRST_SETTLING;
    else if (this.#pendingMove !== 0) this.#settledAt = this.#time + SETTLING;
    this.#placingFor = -1;
    this.#lead = path.lead = (this.#cursor + this.#pendingMove - this.#clockCursor) / FRAMES_PER_MS;
    path.delay = found + this.#pendingMove / FRAMES_PER_MS;
    path.vainSearch = 0;
  }

  /** The first position whose sound the ring still has. */
  #oldest(end: number): number {
    return Math.max(this.#lane.start, end - LANE_FRAMES);
  }

  #addTo(block: Float32Array, end: number): void {
    const { samples } = this.#lane;
    const at = this.#cursor & (LANE_FRAMES - 1);
    const last = Math.min(BLOCK_FRAMES, end - this.#cursor);
    for (let i = Math.max(0, this.#oldest(end) - this.#cursor); i < last; i++) {
      block[i] += samples[(at + i) & (LANE_FRAMES - 1)] / 32768;
    }
  }

  #isAudible(end: number): boolean {
    const { samples } = this.#lane;
    const last = Math.min(end, this.#cursor + BLOCK_FRAMES + LOOKAHEAD * FRAMES_PER_MS);
    for (let at = Math.max(this.#cursor, this.#oldest(end)); at < last; at++) {
      if (Math.abs(samples[at & (LANE_FRAMES - 1)]) >= AUDIBLE_SAMPLE) return true;
    }
    return false;
  }

  /**
   * Copies only the current run. The one before has another echo delay, and would mislead the
   * search.
   */
  #copyForFinder(position: number, end: number): void {
    const { samples } = this.#lane;
    const { played } = this.#path.finder;
    const step = LANE_RATE / FINDER_RATE;
    const first = Math.max(this.#runStart, this.#oldest(end));
    let at = position + (EchoFinder.AHEAD_FRAMES - played.length) * step;
    for (let i = 0; i < played.length; i++, at += step) {
      let sum = 0;
      if (at >= first && at + step <= end) {
        for (let k = 0; k < step; k++) sum += samples[(at + k) & (LANE_FRAMES - 1)];
      }
      played[i] = sum / (step * 32768);
    }
  }
}

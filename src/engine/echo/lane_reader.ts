import { RecentRange } from "../../core/recent_range.ts";
import { BLOCK_DURATION } from "../../voice/blocks.ts";
import { EchoFinder, FINDER_RATE } from "../../voice/echo_finder.ts";
import { Findings } from "./findings.ts";
import { FRAMES_PER_MS, type Lane, LANE_FRAMES, LANE_RATE } from "./room.ts";

// All constants are milliseconds, unless their name says otherwise.

const BLOCK_FRAMES = BLOCK_DURATION * FRAMES_PER_MS;
/** A lane that has run out for so long has no echo left in the air, and is placed afresh. */
const IDLE = 100;
/** The clocks place a lane no better than this. Only a greater error is theirs to correct. */
const CLOCK_TOLERANCE = 80;
/** AEC3 copes down to here, since the microphone's sound is held back for it. */
const LEAST_DELAY = -0.25;
/** Sound that was written so long after it was heard is no echo: the program plays its microphone. */
const REPLAY_DELAY = 5;
/** An echo is put here. Later would leave a live speaker, which writes just in time, no slack. */
const USUAL_DELAY = 10;
/** Drift may take it this far before it is put back, which costs the canceller what it has learnt. */
const MOST_DELAY = 60;
/** An echo that moves so far within a run has not drifted: a device has skipped and not told. */
const SKIP = 1;
/** A speaker that was late with its sound is expected to be so again for this long. */
const SPARE_WINDOW = 5000;
/** The time between searches. One costs about as much as the canceller does for a block. */
const SEARCH_INTERVAL = { placing: 20, placed: 100, noEcho: 500 };
/** So much sound with no echo found means that there is none, as with a headset. */
const SEARCH_PATIENCE = 1000;
/** The longest that the microphone is held down for the sake of one run. */
const MOST_UNSURE = 400;
/** After a move, the canceller's memory of the reference is out of place for about so long. */
const SETTLING = 40;
/** A new canceller needs so much of the reference to find the echo in it. */
const FIRST_SETTLING = 150;
/** How far ahead sound is looked for, since a run that is not placed may be heard that early. */
const LOOKAHEAD = 30;
/** A sample of -54 dB. Less makes no echo that anybody would notice. */
const AUDIBLE_SAMPLE = 64;

/** What one microphone has learnt of the echo, from all lanes. */
export class EchoPath {
  readonly finder: EchoFinder = new EchoFinder();
  /** How late the canceller last had the echo. Each new run is placed to keep it there. */
  delay = NaN;
  /** Whether the last run that was searched had an echo. */
  exists = true;

  /** How far ahead of the clocks a lane was last read. */
  lead: number;
  /** By how much the reference is delayed on its way from the lanes to the canceller. */
  readonly lag: number;

  constructor(earliestEcho: number, lag: number) {
    this.lead = earliestEcho + lag;
    this.lag = lag;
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
  /** How many frames were written beyond each block, had it never moved. It bounds a move forward. */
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
      if (this.#placingFor >= 0) this.#placingFor += BLOCK_DURATION;
    }
    // A new canceller settles on the first delay that it sees, and takes a second to drop it.
    if (!(this.unsure && Number.isNaN(this.#path.delay))) this.#addTo(block, end);
    this.#cursor += BLOCK_FRAMES;
    this.#clockCursor += BLOCK_FRAMES;

    if (this.#placingFor > SEARCH_PATIENCE) {
      this.#placingFor = -1;
      this.#path.exists = false;
    }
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
    // Around the clocks' place and not ours, so that no wrong move can put the echo out of sight.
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
    // The canceller follows drift by itself.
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
    path.exists = true;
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

  /** Only this run, since the one before has its echo elsewhere. */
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

import { Block } from "../core/block.ts";
import { GapFiller } from "../dsp/gap_filler.ts";
import { VOLUME_RAMP } from "../dsp/ramp.ts";
import { type Source, Turn } from "../dsp/source.ts";
import type { PaddedPort } from "../host/host.ts";
import type { Clock, OutputPort, Port } from "../host/provider.ts";
import { bytesPerFrame } from "../pcm/format.ts";
import { Room } from "./echo/room.ts";
import { SpeakerTap } from "./echo/speaker_tap.ts";
import { TakeClock } from "./take_clock.ts";
import { Tape } from "./tape.ts";

/**
 * The most frames that are converted or sent in one step. Without a limit, filling a queue of ten
 * seconds would grow every scratch buffer to that size.
 */
const SLICE_FRAMES = 2048;
/**
 * Milliseconds that pause and clear take to fall silent, unless a period is shorter. Stopping with
 * no fade clicks, and a longer fade makes an interruption late.
 */
const STOP_FADE = 2;
/**
 * The fade into an underrun is sent this many milliseconds before the device runs dry. Any sooner,
 * it would break up sound that was still going to come in time. Any later, it might miss the
 * device, which would stop with a click.
 */
const GAP_GUARD = 2;
/**
 * Two rewrites of the queue within this many milliseconds suggest that a volume slider is moving.
 * The lookahead then stays empty for as long, or each step would send seconds of sound anew.
 */
const SLIDER_INTERVAL = 100;

/** How a queue is filled. All are milliseconds. */
export interface Pace {
  /** What the queue is kept filled to, while the source has sound. */
  readonly depth: number;
  /** What it is filled to beyond that, for a thread that may not come back for long. */
  readonly lookahead: number;
  /**
   * How long before the device runs dry the source is told that it is urgent, so that it conceals
   * or mixes what it has while there is still time to write that. 0 for never.
   */
  readonly guard: number;
  /**
   * How long before that moment a live source should aim to have its sound. 0 for other sources.
   */
  readonly reserve: number;
  /** Whether the edges of an underrun are faded. */
  readonly smooth: boolean;
}

/**
 * The synchronous core of an output: it moves a source's sound to one port. A queue gets sound as
 * soon as the source has it, through `feed`. A device that calls back is answered by `serve`.
 */
export class Feeder {
  readonly port: Port;
  readonly tape: Tape;
  pace: Pace;
  underruns = 0;
  /** Frames in the port's queue, when it was last looked at. */
  queuedFrames = 0;
  /** Whether the last `feed` stopped for want of room, and not of sound. */
  full = false;

  readonly #queue: OutputPort | null;
  readonly #clock: Clock;
  readonly #takes: TakeClock;
  readonly #filler: GapFiller;
  readonly #tap: SpeakerTap;
  readonly #framesPerMs: number;
  readonly #turn = new Turn();
  readonly #gap = new Block();
  #volume: number;
  /** Where sending stops for a pause. */
  #limit = Infinity;
  /** Where the fade of the last `clear` ends. Silence after that is no underrun. */
  #clearedAt = 0;
  /** Whether the device should be sounding, so that running dry is an underrun. */
  #flowing = false;
  /** Whether the last period that was served came up short, or a queue's sound was faded out. */
  #inGap = true;
  /** When the last frame sent will have been heard. */
  #heardAt = 0;
  #padAt = Infinity;
  #rewrittenAt = -Infinity;
  #lookaheadFrom = -Infinity;
  #detached = false;

  /** `queue` is the port again, unless that calls back. `room` is where microphones hear it. */
  constructor(
    port: Port,
    queue: OutputPort | null,
    source: Source,
    pace: Pace,
    volume: number,
    clock: Clock,
    room: Room = new Room(),
  ) {
    const { format } = this.port = port;
    this.tape = new Tape(source, format, this.#volume = volume);
    this.pace = pace;
    this.#queue = queue;
    this.#clock = clock;
    this.#takes = new TakeClock(format.sampleRate, port.periodFrames);
    this.#filler = new GapFiller(format);
    this.#tap = new SpeakerTap(port, room, () => this.#unheard());
    this.#framesPerMs = format.sampleRate / 1000;
  }

  get paused(): boolean {
    return this.#limit !== Infinity;
  }

  /** Whether the device has run out in the middle of a sound. More sound makes that an underrun. */
  get dry(): boolean {
    return this.#flowing && this.#starved;
  }

  /** Whether the source has ended and the device has taken all of it. */
  get drained(): boolean {
    const { tape } = this;
    if (this.#detached) tape.record(1, this.#turn);
    return tape.complete && tape.recorded === (this.#detached ? tape.played : tape.sent) &&
      this.queuedFrames === 0;
  }

  /** Hands a queue what the source has. Returns the milliseconds until it must be called again. */
  feed(now: number): number {
    const { tape, pace } = this;
    this.#observe(now);
    if (!this.#queue) return Infinity;
    this.#topUp(now < this.#lookaheadFrom ? pace.depth : pace.lookahead, now);
    if (tape.complete && tape.sent === tape.recorded) this.#queue.end?.();
    if (!this.paused && !tape.complete) {
      const wait = pace.guard > 0 ? this.#meetDeadline(now) : undefined;
      if (wait !== undefined) return wait;
      if (pace.smooth && !this.#inGap && !tape.isAtBreak) {
        const left = this.#takes.dueAt(now) - GAP_GUARD - now;
        if (left > 0) return left;
        this.#fadeIntoGap();
      }
    }
    if ("pad" in this.#queue && this.queuedFrames > 0) {
      return this.#padInTime(this.#queue as PaddedPort, now);
    }
    const isSounding = this.queuedFrames === 0 && tape.played < tape.sent;
    return isSounding ? this.#heardAt - now : Infinity;
  }

  /** Fills one period of a device that calls back. */
  serve(period: Uint8Array, now: number): void {
    const { tape } = this;
    const wanted = period.length / bytesPerFrame(tape.format);
    const room = Math.min(wanted, this.#limit - tape.sent);
    const frames = tape.record(room, this.#turnAt(now, now, true));
    if (frames > 0) {
      period.set(this.#take(frames));
      this.#heardAt = now + (frames + this.port.delayFrames) / this.#framesPerMs;
    }
    this.#filler.complete(period, frames, tape.complete || tape.isAtBreak);
    this.#tap.serve(period, now);
    this.#inGap = frames < wanted;
  }

  setVolume(volume: number): void {
    this.#volume = volume;
    if (this.paused) return;
    const { tape } = this;
    const ramp = VOLUME_RAMP * this.#framesPerMs;
    this.#rewrite((sounding) => tape.gain.moveTo(volume, tape.sent, sounding ? ramp : 0));
  }

  pause(): void {
    if (this.paused) return;
    const { tape } = this;
    this.#flowing = false;
    this.#rewrite((sounding) => {
      const fade = sounding ? this.#recordFade() : 0;
      this.#limit = tape.sent + fade;
      if (fade > 0) tape.gain.moveTo(0, tape.sent, fade - 1);
    });
  }

  resume(): void {
    if (!this.paused) return;
    const { tape } = this;
    this.#rewrite(() => {
      const faded = tape.gain.at(this.#limit) === 0 && tape.record(1, this.#turn) > 0;
      this.#limit = Infinity;
      tape.gain.moveTo(this.#volume, tape.sent, faded ? STOP_FADE * this.#framesPerMs : 0);
    });
  }

  /** Drops all that can be dropped, and has `dropSource` do the same. With `stop`, nothing follows. */
  clear(dropSource: () => void, stop = false): void {
    const { tape } = this;
    this.#flowing = false;
    this.#rewrite((sounding) => {
      tape.cut(sounding ? this.#recordFade() : 0);
      dropSource();
      this.#clearedAt = tape.recorded;
      if (this.paused || stop) this.#limit = tape.recorded;
    });
    // No further turn will come to send the fade, so it goes even to a queue that is full.
    if (stop && this.#queue && this.#open) this.#send(Infinity, this.#clock.now(), true);
  }

  /** Keeps its figures, and never touches the port again. */
  detach(): void {
    const now = this.#clock.now();
    this.#observe(now);
    // The moment at which the device was lost is unknown, so all that was due by now counts as
    // played. Otherwise the next device would repeat sound that was heard long ago.
    const left = Math.max(0, Math.round((this.#heardAt - now) * this.#framesPerMs));
    if (!this.#open) this.tape.playTo(this.tape.sent - left);
    if (!this.#open) this.#tap.rewind(left);
    this.#tap.close();
    this.#detached = true;
    this.queuedFrames = 0;
  }

  /** Goes on from a feeder whose device is gone, with what that had not played. */
  takeOver(old: Feeder): void {
    this.tape.takeOver(old.tape);
    this.tape.gain.moveTo(this.#volume = old.#volume, 0, 0);
    this.underruns = old.underruns;
    if (old.paused) this.#limit = this.tape.sent;
  }

  get #open(): boolean {
    return !this.#detached && this.port.status === "open";
  }

  get #starved(): boolean {
    if (!this.#queue) return this.#inGap;
    return (this.pace.smooth && this.#inGap) || (!this.#detached && this.#queue.starved);
  }

  #turnAt(now: number, dueAt: number, urgent: boolean): Turn {
    const turn = this.#turn;
    turn.now = now;
    turn.dueAt = this.#queue ? dueAt - this.pace.guard : dueAt;
    turn.heardAt = dueAt + this.port.delayFrames / this.#framesPerMs;
    turn.reserve = this.#queue ? this.pace.reserve : 0;
    turn.urgent = urgent;
    return turn;
  }

  /**
   * When the device is about to run dry, asks the source urgently, so that a late packet is
   * concealed and one late track does not silence a mix. Returns the milliseconds until the next
   * deadline, or nothing if the source still gave too little.
   */
  #meetDeadline(now: number): number | undefined {
    const { tape, pace } = this;
    const { periodFrames } = this.port;
    // A device that takes whole periods needs the sound later. To ignore that would conceal packets
    // that were going to be in time.
    const grace = pace.reserve > 0 ? this.#takes.graceFrames : 0;
    const late = (now + pace.guard - this.#takes.dueAt(now)) * this.#framesPerMs - grace;
    if (late < 0) return -late / this.#framesPerMs;
    // Sound that was held back because it fills no whole period goes first. It may last until the
    // next packet comes, and then nothing has to be concealed.
    if (grace === 0 && this.#send(tape.recorded - tape.sent, now, false) > 0) return 0;
    // Enough to move the deadline into the future. With less, the next turn would be due at once.
    const needed = grace > 0
      ? grace + Math.floor(late / periodFrames) * periodFrames
      : Math.ceil(late) + periodFrames;
    if (this.#send(needed, now, true) === needed) {
      return (periodFrames - (grace > 0 ? late % periodFrames : 0)) / this.#framesPerMs;
    }
  }

  /**
   * A padded port plays only whole periods, so the end of a sound would stay in its queue. This
   * fills the last period with silence, but only after half a period: padding at once would put a
   * gap into sound whose next chunk is on its way. Returns when to look again.
   */
  #padInTime(queue: PaddedPort, now: number): number {
    const { periodFrames } = queue;
    const patience = periodFrames / this.#framesPerMs / 2;
    if (this.queuedFrames >= periodFrames) {
      this.#padAt = Infinity;
      return Math.max(patience / 2, (this.queuedFrames - 2 * periodFrames) / this.#framesPerMs);
    }
    this.#padAt = Math.min(this.#padAt, now + patience);
    if (now < this.#padAt) return this.#padAt - now;
    queue.pad();
    this.#tap.endRun();
    return patience;
  }

  #recordFade(): number {
    // At most a period, so that a device that calls back is silent after its next callback.
    const frames = Math.min(Math.round(STOP_FADE * this.#framesPerMs), this.port.periodFrames);
    this.#turn.urgent = true;
    return this.tape.record(Math.min(frames, this.#limit - this.tape.sent), this.#turn);
  }

  #observe(now: number): void {
    // A lost device goes on emptying its queue. Counting that as played would skip unheard sound.
    if (!this.#open) return;
    const queued = this.queuedFrames = this.#queue?.queuedFrames ?? 0;
    if (this.#queue) this.#takes.observe(now, queued, queued === 0 && this.#queue.starved);
    let held = this.port.delayFrames;
    if (queued > 0) this.#heardAt = now + (queued + held) / this.#framesPerMs;
    else held = Math.max(0, Math.min(held, Math.ceil((this.#heardAt - now) * this.#framesPerMs)));
    this.tape.playTo(this.tape.sent - queued - held);
    if (this.#queue) this.#tap.observe(now, queued);
  }

  /** A copy of what the queue has been sent and has not played, for the echo reference. */
  #unheard(): Uint8Array {
    const { tape } = this;
    const frames = this.queuedFrames > 0 ? tape.sent - tape.played : 0;
    tape.sent -= frames;
    return tape.send(frames);
  }

  #topUp(depth: number, now: number): void {
    const frames = Math.min(
      Math.round(depth * this.#framesPerMs),
      this.#queue!.capacityFrames ?? Infinity,
    );
    const room = frames - this.queuedFrames;
    // Live sound is written in whole periods. It comes in odd lengths, and writing each as it is
    // would wake the sound server more often.
    const step = this.pace.reserve > 0 ? this.port.periodFrames : 1;
    this.full = room <= 0 || this.#send(room, now, false, step) === room;
  }

  /** Writes up to `most` frames to the queue, ending at a multiple of `step`. Returns their count. */
  #send(most: number, now: number, urgent: boolean, step = 1): number {
    const { tape } = this;
    let total = 0;
    for (let short = false; !short && total < most;) {
      const wanted = Math.min(SLICE_FRAMES, most - total, this.#limit - tape.sent);
      const dueAt = this.#takes.dueAt(now) + (tape.recorded - tape.sent) / this.#framesPerMs;
      const ready = tape.record(wanted, this.#turnAt(now, dueAt, urgent));
      const frames = tape.complete ? ready : ready - (tape.sent + ready) % step;
      if (frames <= 0) break;
      const bytes = this.#take(frames);
      if (this.pace.smooth) this.#filler.complete(bytes, frames, false);
      this.#inGap = false;
      this.#write(bytes, frames, now);
      total += frames;
      short = frames < wanted;
    }
    return total;
  }

  #take(frames: number): Uint8Array {
    if (this.dry) this.underruns++;
    this.#flowing = !this.paused && this.tape.sent + frames > this.#clearedAt;
    return this.tape.send(frames);
  }

  #write(bytes: Uint8Array, frames: number, now: number): void {
    if (this.queuedFrames === 0 && this.#queue!.starved) this.#tap.endRun();
    this.#queue!.write(bytes);
    this.#tap.write(bytes, now + this.queuedFrames / this.#framesPerMs);
    this.#padAt = Infinity;
    this.#takes.writtenFrames += frames;
    this.queuedFrames += frames;
    this.#heardAt = now + (this.queuedFrames + this.port.delayFrames) / this.#framesPerMs;
  }

  #fadeIntoGap(): void {
    const frames = this.#filler.fadeFrames;
    const bytes = this.#gap.firstBytes(frames * bytesPerFrame(this.port.format));
    this.#filler.complete(bytes, 0, false);
    this.#inGap = true;
    // After the device has already stopped, a fade would be a second click.
    if (this.queuedFrames > 0) this.#write(bytes, frames, this.#clock.now());
  }

  /** Takes the queue back, lets `change` act from there, and fills the queue again. */
  #rewrite(change: (sounding: boolean) => void): void {
    const { tape } = this;
    const now = this.#clock.now();
    if (!this.#open) {
      tape.sent = tape.played;
      return change(false);
    }
    // Sending seconds of sound anew for each step of a slider would take much of a core.
    if (now - this.#rewrittenAt < SLIDER_INTERVAL) this.#lookaheadFrom = now + SLIDER_INTERVAL;
    this.#rewrittenAt = now;
    this.#observe(now);
    // Only sound that is playing needs a fade. Fading from silence would start the next sound at
    // the old volume.
    const moving = this.queuedFrames > 0 || !this.#starved;
    const refill = (dropped: number) => {
      tape.sent = Math.max(tape.played, tape.sent - dropped);
      this.#takes.writtenFrames -= dropped;
      this.#tap.rewind(dropped);
      this.queuedFrames = Math.max(0, this.queuedFrames - dropped);
      change(moving && tape.sent > 0);
      if (this.#queue) this.#topUp(this.pace.depth, now);
    };
    if (this.queuedFrames > 0 && this.#queue?.replace) this.#queue.replace(refill);
    else refill(0);
  }
}

import type { MixBus } from "../../dsp/mix_bus.ts";
import { Ramp, VOLUME_RAMP } from "../../dsp/ramp.ts";
import { workspace } from "../../pcm/workspace.ts";
import type { Clip } from "./clip.ts";
import { MAX_REACH, type Varispeed } from "./varispeed.ts";
import { NONE, ORDER, ORDER_LENGTH, type Slot } from "./voice_table.ts";

/** In milliseconds. A stream that went on with less than this in hand would stutter. */
const STREAM_RESERVE = 250;

/** The stretch of the mix that is being made. */
export interface Slice {
  readonly bus: MixBus;
  readonly varispeed: Varispeed;
  /** Its first frame on the device's clock, and its length. */
  start: number;
  frames: number;
  /** The gain of the whole mix, on that clock. */
  readonly volume: Ramp;
  /** Counts the times that a stream ran out. */
  starvations: number;
}

/** The near side keeps its level, so that a sound in the middle is as loud as `play` makes it. */
function sideGain(awayBy: number): number {
  return awayBy <= 0 ? 1 : Math.sin((1 - awayBy) * Math.PI / 2);
}

/** A voice as the engine plays it. Its ramps count the frames since it began. */
export class MixedVoice {
  clip!: Clip;
  serial = 0;
  /** Where it reports to, or `null` once a newer voice has taken that. */
  slot: Slot | null = null;

  readonly #sampleRate: number;
  readonly #rampFrames: number;
  /** The order as it was last followed. */
  readonly #order = new Float64Array(ORDER_LENGTH);
  readonly #gain = new Ramp(1);
  readonly #pan = new Ramp(0);
  /** Falls to 0 for a stop. */
  readonly #life = new Ramp(1);
  /** Is 0 while a stream has nothing to play, and rises after a start in the middle of a sound. */
  readonly #presence = new Ramp(1);
  #startFrame = 0;
  #age = 0;
  #endAge = Infinity;
  /** When the gain that was last set is reached, and whether a fade waits for that. */
  #gainSetAge = 0;
  #fadeWaits = false;
  #starved = false;
  /** In frames of the clip. */
  #position = 0;
  #step = 1;

  constructor(sampleRate: number) {
    this.#sampleRate = sampleRate;
    this.#rampFrames = this.#framesIn(VOLUME_RAMP);
  }

  get hasBegun(): boolean {
    return this.#age > 0;
  }

  start(slot: Slot, serial: number, clip: Clip, order: Float64Array): void {
    this.slot = slot;
    this.serial = serial;
    this.clip = clip;
    this.#order.fill(NaN);
    this.#startFrame = this.#framesIn(order[ORDER.at]);
    const { streamed, sampleRate } = clip.spec;
    // The decoder has already sought a stream's start.
    this.#position = streamed ? 0 : Math.round(order[ORDER.start] * sampleRate / 1000);
    this.#age = 0;
    this.#endAge = Infinity;
    this.#starved = false;
    this.#life.moveTo(1, 0, 0);
    this.#presence.moveTo(0, 0, 0);
    this.#presence.moveTo(1, 0, order[ORDER.start] > 0 ? this.#rampFrames : 0);
    this.follow(order);
  }

  /** Acts on whatever differs from the last order. A voice that has not begun needs no ramp. */
  follow(order: Float64Array): void {
    const last = this.#order;
    const age = this.#age;
    const ramp = age > 0 ? this.#rampFrames : 0;
    const gainIsNew = order[ORDER.gainCount] !== last[ORDER.gainCount] ||
      order[ORDER.gain] !== last[ORDER.gain];
    const fadeIsNew = order[ORDER.fadeGain] !== last[ORDER.fadeGain] ||
      order[ORDER.fadeDuration] !== last[ORDER.fadeDuration];
    if (gainIsNew) {
      this.#gain.moveTo(order[ORDER.gain], age, ramp);
      this.#gainSetAge = age + ramp;
    }
    if (gainIsNew || fadeIsNew) this.#fadeWaits = order[ORDER.fadeDuration] !== NONE;
    if (order[ORDER.pan] !== last[ORDER.pan]) this.#pan.moveTo(order[ORDER.pan], age, ramp);
    if (order[ORDER.stopDuration] !== NONE) this.stop(order[ORDER.stopDuration]);
    this.#step = order[ORDER.rate] * this.clip.spec.sampleRate / this.#sampleRate;
    for (let i = 0; i < ORDER_LENGTH; i++) last[i] = order[i];
  }

  /** A stop that would end later than one that is under way does nothing. */
  stop(duration: number): void {
    const fade = this.#framesIn(duration);
    const frames = this.#age === 0 && fade <= this.#rampFrames
      ? 0
      : Math.max(fade, this.#rampFrames);
    if (this.#age + frames >= this.#endAge) return;
    this.#endAge = this.#age + frames;
    this.#life.moveTo(0, this.#age, frames);
  }

  /** Whether it is an effect that should have begun by `frame`, and has not. */
  isOverdueAt(frame: number): boolean {
    const isEffect = !this.clip.spec.streamed && this.#order[ORDER.loop] === 0;
    return isEffect && this.#age === 0 && this.#startFrame <= frame;
  }

  /** Adds its part to the slice. Returns whether it has more to play. */
  addTo(slice: Slice): boolean {
    const { clip } = this;
    const { streamed, capacity } = clip.spec;
    const lead = Math.max(0, this.#startFrame - slice.start);
    const frames = slice.frames - lead;
    const isStopping = this.#endAge !== Infinity;
    if (this.#age >= this.#endAge) return false;
    if (frames <= 0) return !isStopping;

    const complete = !streamed || clip.complete;
    let end = this.#order[ORDER.loop] === 1 && capacity > 0 ? Infinity : capacity;
    if (streamed) {
      end = clip.written;
      if (!this.#watchSupply(complete ? Infinity : end - this.#position, slice)) return !isStopping;
    }
    if (this.#fadeWaits && this.#age >= this.#gainSetAge) this.#beginFade();
    this.#sound(slice, lead, frames, end);

    this.#position += frames * this.#step;
    if (streamed) clip.consumeTo(Math.floor(this.#position) - MAX_REACH);
    if (this.slot) this.slot.position = Math.min(this.#position, end);
    if (this.#age === 0) this.slot?.begin(this.serial);
    this.#age += frames;
    return this.#age < this.#endAge && !(complete && this.#position >= end);
  }

  #framesIn(duration: number): number {
    return Math.round(duration * this.#sampleRate / 1000);
  }

  #beginFade(): void {
    const frames = Math.max(this.#rampFrames, this.#framesIn(this.#order[ORDER.fadeDuration]));
    this.#gain.moveTo(this.#order[ORDER.fadeGain], this.#age, frames);
    this.#fadeWaits = false;
  }

  /**
   * Fades a stream out while it still has the frames for that, and in again once it has a reserve.
   * Returns whether it goes on in this slice.
   */
  #watchSupply(inHand: number, slice: Slice): boolean {
    const needed = (this.#rampFrames + 2 * slice.frames) * this.#step + MAX_REACH;
    if (!this.#starved && this.#age > 0) {
      if (inHand >= needed) return true;
      this.#starved = true;
      this.#presence.moveTo(0, this.#age, this.#rampFrames);
      slice.starvations++;
    }
    if (inHand < needed + this.#framesIn(STREAM_RESERVE)) {
      return this.#age > 0 && this.#presence.at(this.#age) > 0;
    }
    if (this.#starved) this.#presence.moveTo(1, this.#age, this.#rampFrames);
    this.#starved = false;
    return true;
  }

  #levelAt(age: number): number {
    return this.#gain.at(age) * this.#life.at(age) * this.#presence.at(age);
  }

  /** The first `lead` frames of the slice come before its start. */
  #sound(slice: Slice, lead: number, frames: number, end: number): void {
    const age = this.#age;
    const from = this.#levelAt(age) * slice.volume.at(slice.start + lead);
    const to = this.#levelAt(age + frames) * slice.volume.at(slice.start + slice.frames);
    if (from === 0 && to === 0) return;
    const fromPan = this.#pan.at(age), toPan = this.#pan.at(age + frames);
    const left = from * sideGain(fromPan), right = from * sideGain(-fromPan);
    const { kernels, spare } = workspace();
    if (lead > 0) spare.floats.fill(0, 0, 2 * lead);
    kernels.panRamped(
      slice.varispeed.read(this.clip, this.#position, this.#step, end, frames),
      this.clip.spec.channels,
      spare.address + 8 * lead,
      frames,
      left,
      right,
      (to * sideGain(toPan) - left) / frames,
      (to * sideGain(-toPan) - right) / frames,
    );
    slice.bus.add(spare.firstFloats(2 * slice.frames), 1);
  }
}

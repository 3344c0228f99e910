/** The owner's side of the table of voices: who gets which slot, and the handle that users hold. */
import { checkBoolean, checkKeys, checkNumber } from "../../core/checks.ts";
import { MAX_VOLUME, VOLUME_RAMP } from "../../dsp/ramp.ts";
import type { PlaySoundOptions, SoundVoice } from "./types.ts";
import { NONE, ORDER, type Slot, type VoiceTable } from "./voice_table.ts";

const MIN_RATE = 0.01;
const MAX_RATE = 16;
/** In milliseconds: over thirty years, and still a whole number of frames in a float. */
const MAX_TIME = 1e12;
const MAX_SERIAL = 2 ** 31 - 1;

const checkGain = (gain: unknown) => checkNumber("gain", gain, 0, MAX_VOLUME);
const checkPan = (pan: unknown) => checkNumber("pan", pan, -1, 1);
const checkRate = (rate: unknown) => checkNumber("rate", rate, MIN_RATE, MAX_RATE);
export const checkFade = (fade: unknown): number =>
  checkNumber("a fade's duration", fade, 0, MAX_TIME);

export type Playing = Required<PlaySoundOptions>;

export function checkPlayOptions(options: PlaySoundOptions, duration: number | null): Playing {
  checkKeys("play", options, ["gain", "pan", "rate", "loop", "start", "at"]);
  const { gain = 1, pan = 0, rate = 1, loop = false, start = 0, at = 0 } = options;
  return {
    gain: checkGain(gain),
    pan: checkPan(pan),
    rate: checkRate(rate),
    loop: checkBoolean("loop", loop),
    start: checkNumber("start", start, 0, duration ?? MAX_TIME),
    at: checkNumber("at", at, 0, MAX_TIME),
  };
}

/** What a voice plays. */
export interface Material {
  /** The sound that it belongs to. */
  readonly sound: object;
  readonly clipId: number;
  readonly streamed: boolean;
  /** The millisecond of the sound at which so many of the clip's frames end, before any looping. */
  timeAt(frames: number): number;
  /** After how many milliseconds a loop starts again, where that is known. */
  loopDuration(): number | null;
  /** Told that the voice has lost its slot. */
  abandon?(): void;
  /** For a voice that has come to its end. Rejects if a failure to read brought that about. */
  outcome?(): Promise<void>;
}

/** What a voice needs of the speaker. */
export interface Timeline {
  /** Milliseconds that have been mixed and not yet heard. */
  readonly lag: number;
  /** Resolves once `isOver` is true and all that was mixed by then, and `tail` ms more, was heard. */
  untilHeard(isOver: () => boolean, tail?: () => number): Promise<void>;
  /** Whether nothing more will sound. */
  readonly ended: boolean;
}

export class Voice implements SoundVoice {
  readonly material: Material;
  /** Rises with each voice, and never wraps as the serial number does. */
  readonly ordinal: number;
  readonly #serial: number;
  readonly #timeline: Timeline;
  readonly #playing: { -readonly [Key in keyof Playing]: Playing[Key] };
  #slot: Slot | null;
  #stopped = false;
  #wasTaken = false;
  #lastPosition = 0;
  #finished: Promise<void> | undefined;

  constructor(
    slot: Slot,
    ordinal: number,
    material: Material,
    playing: Playing,
    timeline: Timeline,
  ) {
    this.material = material;
    this.ordinal = ordinal;
    this.#serial = ordinal % MAX_SERIAL + 1;
    this.#timeline = timeline;
    this.#playing = playing;
    this.#slot = slot;
    const { order } = slot;
    slot.serial = 0;
    order[ORDER.clip] = material.clipId;
    order[ORDER.at] = playing.at;
    order[ORDER.start] = playing.start;
    order[ORDER.loop] = Number(playing.loop);
    order[ORDER.pan] = playing.pan;
    order[ORDER.rate] = playing.rate;
    order[ORDER.gain] = playing.gain;
    order[ORDER.fadeDuration] = order[ORDER.stopDuration] = NONE;
    slot.serial = this.#serial;
    slot.changed();
  }

  get gain(): number {
    return this.#playing.gain;
  }

  set gain(gain: number) {
    this.#playing.gain = checkGain(gain);
    if (!this.#slot) return;
    this.#slot.order[ORDER.fadeDuration] = NONE;
    this.#slot.order[ORDER.gainCount]++;
    this.#change(ORDER.gain, gain);
  }

  get pan(): number {
    return this.#playing.pan;
  }

  set pan(pan: number) {
    this.#change(ORDER.pan, this.#playing.pan = checkPan(pan));
  }

  get rate(): number {
    return this.#playing.rate;
  }

  set rate(rate: number) {
    this.#change(ORDER.rate, this.#playing.rate = checkRate(rate));
  }

  get playing(): boolean {
    return !this.#stopped && !this.isOver;
  }

  get position(): number {
    const slot = this.#slot;
    const { start, rate, loop } = this.#playing;
    if (!slot) return this.#lastPosition;
    if (!slot.hasBegun(this.#serial)) return start;
    const unheard = this.isOver ? 0 : this.#timeline.lag * rate;
    const time = Math.max(start, this.material.timeAt(slot.position) - unheard);
    return loop ? time % (this.material.loopDuration() || Infinity) : time;
  }

  get finished(): Promise<void> {
    // A voice that was taken still has its fade to be mixed.
    const tail = () => this.#wasTaken ? VOLUME_RAMP : 0;
    return this.#finished ??= this.#timeline.untilHeard(() => this.isOver, tail)
      .then(() => this.#stopped || this.#wasTaken ? undefined : this.material.outcome?.());
  }

  /** Whether the engine has finished with it, or soon will. */
  get isOver(): boolean {
    return !this.#slot || this.#slot.hasEnded(this.#serial) || this.#timeline.ended;
  }

  /** How much it would be missed. Music would be the oldest voice of nearly every game. */
  get worth(): number {
    if (this.#stopped) return 0;
    return this.#playing.loop || this.material.streamed ? 2 : 1;
  }

  fade(gain: number, duration: number): void {
    checkFade(duration);
    this.#playing.gain = checkGain(gain);
    if (this.#slot) this.#slot.order[ORDER.fadeGain] = gain;
    this.#change(ORDER.fadeDuration, duration);
  }

  stop(fade = 0): void {
    checkFade(fade);
    // The engine may not yet have seen an earlier stop, which a slower one must not replace.
    const earlier = this.#stopped ? this.#slot?.order[ORDER.stopDuration] : undefined;
    this.#stopped = true;
    this.#change(ORDER.stopDuration, Math.min(fade, earlier ?? Infinity));
  }

  /** Gives its slot up to a newer voice. */
  leave(): void {
    this.#lastPosition = this.position;
    this.#wasTaken = !this.isOver;
    this.#slot = null;
    this.material.abandon?.();
  }

  #change(field: number, value: number): void {
    if (!this.#slot) return;
    this.#slot.order[field] = value;
    this.#slot.changed();
  }
}

export class Voices {
  readonly #table: VoiceTable;
  readonly #timeline: Timeline;
  /** The latest voice of each slot that has been used. */
  readonly #latest: Voice[] = [];
  #count = 0;

  constructor(table: VoiceTable, timeline: Timeline) {
    this.#table = table;
    this.#timeline = timeline;
  }

  get areOver(): boolean {
    return this.#latest.every((voice) => voice.isOver);
  }

  start(material: Material, playing: Playing): Voice {
    const index = this.#chooseSlot();
    this.#latest[index]?.leave();
    const slot = this.#table.slots[index];
    return this.#latest[index] = new Voice(slot, this.#count++, material, playing, this.#timeline);
  }

  /** Stops the voices of one sound, or else all. */
  stop(fade: number, sound?: object): void {
    for (const voice of this.#latest) {
      if (!sound || voice.material.sound === sound) voice.stop(fade);
    }
  }

  /** A free slot, or else that of the oldest among the voices that would be missed least. */
  #chooseSlot(): number {
    const voices = this.#latest;
    const free = voices.findIndex((voice) => voice.isOver);
    if (free >= 0) return free;
    if (voices.length < this.#table.slots.length) return voices.length;
    let choice = 0;
    for (let i = 1; i < voices.length; i++) {
      const order = voices[i].worth - voices[choice].worth ||
        voices[i].ordinal - voices[choice].ordinal;
      if (order < 0) choice = i;
    }
    return choice;
  }
}

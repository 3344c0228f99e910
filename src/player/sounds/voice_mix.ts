import { Block } from "../../core/block.ts";
import { MixBus } from "../../dsp/mix_bus.ts";
import { Ramp, VOLUME_RAMP } from "../../dsp/ramp.ts";
import type { Source } from "../../dsp/source.ts";
import { type AudioFormat, floatFormat } from "../../pcm/format.ts";
import { Clip, type ClipSpec } from "./clip.ts";
import { MixedVoice, type Slice } from "./mixed_voice.ts";
import { Varispeed } from "./varispeed.ts";
import { MIX, ORDER, ORDER_LENGTH, type VoiceTable } from "./voice_table.ts";

/** Gains move in a straight line across a slice, so a longer one would stretch each short fade. */
const SLICE_FRAMES = 256;

/** The synchronous core: the limited sum of the voices that a table orders, in stereo. */
export class VoiceMix implements Source {
  readonly format: AudioFormat;
  readonly #table: VoiceTable;
  readonly #slice: Slice;
  readonly #sum = new Block();
  readonly #clips = new Map<number, Clip>();
  #lastClipId = 0;
  readonly #active: MixedVoice[] = [];
  readonly #idle: MixedVoice[];
  /** For each slot, the voice that last played it, and the changes and serial number last seen. */
  readonly #voices: (MixedVoice | null)[];
  readonly #seenChanges: Int32Array;
  readonly #seenSerials: Int32Array;
  #seenTable = 0;
  readonly #order = new Float64Array(ORDER_LENGTH);
  #volume: number;

  constructor(table: VoiceTable, sampleRate: number) {
    const size = table.slots.length;
    this.format = floatFormat({ sampleRate, channels: 2, sampleFormat: "f32" });
    this.#table = table;
    this.#volume = table.mix[MIX.volume];
    this.#slice = {
      bus: new MixBus(2, sampleRate),
      varispeed: new Varispeed(),
      start: 0,
      frames: 0,
      volume: new Ramp(this.#volume),
      starvations: 0,
    };
    // A voice that was taken fades out beside the one that took its slot.
    this.#idle = Array.from({ length: 2 * size }, () => new MixedVoice(sampleRate));
    this.#voices = table.slots.map(() => null);
    this.#seenChanges = new Int32Array(size);
    this.#seenSerials = new Int32Array(size);
  }

  /** Times that a stream ran out. */
  get starvations(): number {
    return this.#slice.starvations;
  }

  /** Clips must come in the order of their ids. */
  learn(spec: ClipSpec): void {
    this.#clips.set(this.#lastClipId = spec.id, new Clip(spec));
  }

  /** Lets go of the clips that are closed and no longer sound. */
  sweep(): void {
    for (const [id, clip] of this.#clips) {
      if (!clip.closed || this.#active.some((voice) => voice.clip === clip)) continue;
      this.#clips.delete(id);
      clip.release();
    }
  }

  /** For a device that comes back: the effects that were played without it would all sound at once. */
  dropOverdue(): void {
    this.#takeOrders();
    for (const voice of this.#active) if (voice.isOverdueAt(this.#slice.start)) voice.stop(0);
  }

  read(out: Block, frames: number): number {
    const slice = this.#slice;
    const active = this.#active;
    const { mix } = this.#table;
    const framesPerMs = this.format.sampleRate / 1000;
    // First, so that whoever sees a voice end knows a time by which it has been heard.
    mix[MIX.mixedTime] = (slice.start + frames) / framesPerMs;
    this.#takeOrders();
    if (mix[MIX.volume] !== this.#volume) {
      this.#volume = mix[MIX.volume];
      const isSilent = active.every(hasNotBegun);
      slice.volume.moveTo(this.#volume, slice.start, isSilent ? 0 : VOLUME_RAMP * framesPerMs);
    }
    for (let at = 0; at < frames; at += slice.frames, slice.start += slice.frames) {
      slice.frames = Math.min(SLICE_FRAMES, frames - at);
      slice.bus.begin(slice.frames);
      for (let i = active.length - 1; i >= 0; i--) if (!active[i].addTo(slice)) this.#retire(i);
      const sum = this.#sum.firstFloats(2 * slice.frames);
      slice.bus.finish(sum);
      out.floats.set(sum, 2 * at);
    }
    return frames;
  }

  #retire(index: number): void {
    const active = this.#active;
    const voice = active[index];
    active[index] = active[active.length - 1];
    active.pop();
    if (voice.clip.spec.streamed) voice.clip.close();
    voice.slot?.end(voice.serial);
    voice.slot = null;
    this.#idle.push(voice);
  }

  #takeOrders(): void {
    const { changes, slots } = this.#table;
    if (changes === this.#seenTable) return;
    let tookAll = true;
    for (let i = 0; i < slots.length; i++) {
      const slotChanges = slots[i].changes;
      if (slotChanges === this.#seenChanges[i]) continue;
      if (this.#takeOrder(i)) this.#seenChanges[i] = slotChanges;
      else tookAll = false;
    }
    if (tookAll) this.#seenTable = changes;
  }

  /** Returns false for an order that has to wait for a later turn. */
  #takeOrder(index: number): boolean {
    const slot = this.#table.slots[index];
    const order = this.#order;
    const { serial } = slot;
    for (let i = 0; i < ORDER_LENGTH; i++) order[i] = slot.order[i];
    const isTorn = serial === 0 || serial !== slot.serial;
    if (isTorn) return false;

    const last = this.#voices[index];
    const current = last?.slot === slot ? last : null;
    if (serial === this.#seenSerials[index]) {
      current?.follow(order);
      return true;
    }
    if (current) {
      current.stop(0);
      current.slot = null;
    }
    // The message that brings the clip may still be on its way.
    if (order[ORDER.clip] > this.#lastClipId || this.#idle.length === 0) return false;
    this.#seenSerials[index] = serial;
    const clip = this.#clips.get(order[ORDER.clip]);
    if (clip) {
      const voice = this.#voices[index] = this.#idle.pop()!;
      voice.start(slot, serial, clip, order);
      this.#active.push(voice);
    } else slot.end(serial);
    return true;
  }
}

const hasNotBegun = (voice: MixedVoice) => !voice.hasBegun;

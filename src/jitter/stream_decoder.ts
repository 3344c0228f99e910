import { Block } from "../core/block.ts";
import type { LiveDecoder } from "./live_codec.ts";
import { TICKS_PER_MS } from "./ticks.ts";
import type { StreamStats } from "./stats.ts";
import type { PacketQueue } from "./packet_queue.ts";
import { MIN_PACKET_TICKS } from "./sequencer.ts";
import { Stretcher } from "../dsp/stretcher.ts";

/**
 * Gaps are concealed in steps of this length. Opus's speech mode (SILK) cannot make less, and a
 * longer step would keep a late packet waiting until it had been played.
 */
const CONCEAL_TICKS = 10 * TICKS_PER_MS;
/**
 * Concealment of sound fades out over this span of a gap, in milliseconds. If it went on, a long
 * gap would be a drone.
 */
const SOUND_FADE = { from: 80, to: 160 };
/** Before a pause that the sender meant, it fades at once, or it would draw out the last sound. */
const PAUSE_FADE = { from: 0, to: 10 };
/**
 * Background noise lasts through the 400 ms between the packets of a sender with DTX. With an
 * earlier fade, the noise would pulse.
 */
const NOISE_FADE = { from: 450, to: 550 };

/**
 * Sound below -60 dBFS is always quiet. Otherwise a stream of silence alone would have no pauses.
 */
const SILENT_POWER = 1e-6;
/**
 * So is sound 27 dB below the recent peak. With a fixed level alone, speech in a noisy room would
 * have no pauses in which to change the delay.
 */
const QUIET_SHARE = 0.002;
/**
 * The peak sinks by 1 dB a second, or soft speech would count as a pause for ever after one bang.
 */
const PEAK_DECAY_PER_TICK = 0.23 / 48000;

/** What the codec has just made. Shared, because nothing stays in it between two calls. */
const decoded = new Block();

/** Turns the head of a queue, or the gap before it, into pending audio. */
export class StreamDecoder {
  readonly audio: Stretcher;
  /** How much has been made up since the last packet. */
  filledTicks = 0;
  /** Whether the last packet was quiet. */
  quiet = true;

  readonly #decoder: LiveDecoder;
  readonly #queue: PacketQueue;
  readonly #stats: StreamStats;
  readonly #framesPerTick: number;
  #gain = 0;
  #peakPower = 0;

  constructor(decoder: LiveDecoder, queue: PacketQueue, stats: StreamStats) {
    const { channels, sampleRate } = decoder.format;
    this.audio = new Stretcher(channels, sampleRate);
    this.#decoder = decoder;
    this.#queue = queue;
    this.#stats = stats;
    this.#framesPerTick = sampleRate / 1000 / TICKS_PER_MS;
  }

  /** Whether sound of this mean square is a pause to the ear. */
  isQuiet(power: number): boolean {
    return power < SILENT_POWER + this.#peakPower * QUIET_SHARE;
  }

  /** Decodes the head. With `rebuild`, the packet before it comes first, from the head's FEC. */
  decodeHead(rebuild: boolean): void {
    const { audio } = this;
    const queue = this.#queue;
    const stats = this.#stats;
    const started = queue.lastTicks > 0;
    if (this.filledTicks > 0 && started) queue.countFilled(this.filledTicks);
    this.filledTicks = 0;
    const { bytes, ticks, codec } = queue.take();
    this.#decoder.select?.(codec);
    // G.711 at 12 kHz may have half a frame, which the decoder gives with every other packet.
    const room = Math.ceil(ticks * this.#framesPerTick);
    audio.reserve(2 * room);
    const start = audio.write;
    const space = this.#space(room);
    if (rebuild && this.#decoder.decodeFec(bytes, room, space) > 0) {
      audio.append(space);
      stats.rebuilt++;
    }
    let frames = this.#decoder.decode(bytes, space);
    if (frames >= 0) audio.append(this.#space(frames));
    else {
      frames = this.#conceal(room);
      stats.ignored++;
      stats.concealed += ticks / TICKS_PER_MS;
    }
    // After a gap that has faded out, the sound fades in, or it would start with a click.
    if (this.#gain < 1 && started) {
      this.#ramp(start, Math.round(MIN_PACKET_TICKS * this.#framesPerTick), 1);
    }
    this.#gain = 1;
    const power = audio.power(audio.write - frames, frames);
    this.#peakPower = Math.max(power, this.#peakPower * (1 - ticks * PEAK_DECAY_PER_TICK));
    this.quiet = this.isQuiet(power);
  }

  /**
   * Makes up some of a gap: at most `maxTicks`, where the codec allows it. `paused` says that the
   * gap is known to be the sender's own.
   */
  fillGap(maxTicks: number, paused: boolean): void {
    const { audio } = this;
    const wanted = Math.max(1, Math.round(Math.min(maxTicks, CONCEAL_TICKS) * this.#framesPerTick));
    let frames = wanted;
    if (this.#gain === 0) audio.append(this.#space(frames).fill(0));
    else {
      const ticks = Math.min(this.#queue.lastTicks, CONCEAL_TICKS);
      frames = this.#conceal(Math.ceil(ticks * this.#framesPerTick));
      // Cutting noise short is inaudible; cutting sound short would click.
      const cut = this.quiet ? Math.max(0, frames - wanted) : 0;
      audio.write -= cut;
      frames -= cut;
      const { from, to } = this.quiet ? NOISE_FADE : paused ? PAUSE_FADE : SOUND_FADE;
      const end = (this.filledTicks + ticks) / TICKS_PER_MS;
      const gain = Math.max(0, Math.min(this.#gain, (to - end) / (to - from)));
      if (gain < 1) this.#ramp(audio.write - frames, frames, gain);
      if (gain === 0) this.#decoder.rest?.();
    }
    this.filledTicks += frames / this.#framesPerTick;
  }

  /** Whether gaps are now plain silence, which can be made in any length. */
  get silent(): boolean {
    return this.#gain === 0;
  }

  /** Appends about `frames` of concealment, and returns their count. */
  #conceal(frames: number): number {
    const made = this.#decoder.conceal(frames, this.#space(frames + 1));
    this.audio.append(made > 0 ? this.#space(made) : this.#space(frames).fill(0));
    return made > 0 ? made : frames;
  }

  #space(frames: number): Float32Array {
    return decoded.firstFloats(frames * this.#decoder.format.channels);
  }

  #ramp(from: number, frames: number, gain: number): void {
    this.audio.ramp(from, frames, this.#gain, gain);
    this.#gain = gain;
  }
}

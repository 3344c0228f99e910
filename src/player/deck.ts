import { openForFiles } from "../device/play.ts";
import type { PlaybackOptions } from "../device/output_types.ts";
import type { Playback } from "../device/playback.ts";
import { type AudioFormat, audioFormat, floatFormat, sameFormat } from "../pcm/format.ts";
import type { Splicer } from "./splicer.ts";

const USUAL = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
const LOWEST_MUSIC_RATE = 44100;
/** What is sent at a time, and so the most by which the device's queue exceeds its latency. */
const SLICE_FRAMES = 8192;

/** A device that runs at whatever it is asked must not hold a whole queue to a first track's 8 kHz. */
function fitForMusic(format: AudioFormat): AudioFormat {
  const sampleRate = format.sampleRate < LOWEST_MUSIC_RATE ? USUAL.sampleRate : format.sampleRate;
  return floatFormat({ ...(format.channels < USUAL.channels ? USUAL : format), sampleRate });
}

/** A player's device. It takes the controls also while it is not open yet. */
export class Deck {
  /** Absent while the device is being opened. */
  playback?: Playback;
  readonly #options: PlaybackOptions;
  readonly #onLost: (reason: unknown) => void;
  #opening?: Promise<unknown>;
  #volume: number;
  #paused = false;
  /** Where what has been sent ends, in the bytes of the playback's queue. */
  #position = 0;

  constructor(options: PlaybackOptions, onLost: (reason: unknown) => void) {
    this.#options = options;
    this.#onLost = onLost;
    this.#volume = options.volume ?? 1;
  }

  get volume(): number {
    return this.#volume;
  }

  set volume(volume: number) {
    this.#volume = volume;
    if (this.playback) this.playback.volume = volume;
  }

  get paused(): boolean {
    return this.#paused;
  }

  set paused(paused: boolean) {
    this.#paused = paused;
    this.playback?.setPaused(paused);
  }

  /** Opens the device before any track is known. */
  open(): Promise<unknown> {
    return this.#opening = this.#open(audioFormat(USUAL));
  }

  /** Makes the device ready for a first track, and gives the format of what must be sent. */
  openFor(format: AudioFormat, isOnlyTrack: boolean): Promise<AudioFormat> {
    return this.#opening = this.#open(isOnlyTrack ? format : fitForMusic(format));
  }

  /** Sends while the device has room. Returns the milliseconds until it has more. */
  send(splicer: Splicer): number {
    const playback = this.playback!;
    while (splicer.readyFrames > 0) {
      const wait = playback.timeUntilRoom(this.#position);
      if (wait > 0) return wait;
      this.#position = playback.push(splicer.take(SLICE_FRAMES));
    }
    return Infinity;
  }

  /** Milliseconds until the device's queue is down to half of its latency. */
  timeUntilLow(): number {
    const playback = this.playback!;
    const { format, device } = playback;
    const frames = Math.floor(device.latency / 2 * format.sampleRate / 1000);
    return playback.timeUntilRoom(this.#position + 4 * format.channels * frames);
  }

  /** Never rejects. */
  async close(reason: unknown): Promise<void> {
    const stopped = this.playback?.stop(reason);
    await this.#opening?.catch(() => {});
    await (stopped ?? this.playback?.stop(reason));
  }

  async #open(format: AudioFormat): Promise<AudioFormat> {
    const open = this.playback;
    if (open) {
      // A device that granted just what was asked may also run at the track's own rate.
      const mayFollow = sameFormat(open.device.format, audioFormat(USUAL));
      if (!mayFollow || sameFormat(format, open.format)) return open.format;
      this.playback = undefined;
      await open.stop(undefined);
    }
    const playback = this.playback = await openForFiles(format, this.#options, { follow: true });
    playback.onLost = this.#onLost;
    if (playback.volume !== this.#volume) playback.volume = this.#volume;
    if (this.#paused) playback.setPaused(true);
    return playback.format;
  }
}

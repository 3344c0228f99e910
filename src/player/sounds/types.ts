import type { OpenAudioOptions } from "../../file/open_audio.ts";
import type { AudioSource } from "../../file/open_source.ts";
import type { DeviceOptions } from "../../host/choose.ts";
import type { AudioFormat } from "../../pcm/format.ts";

/**
 * Options of `openSounds`. With `reopen`, voices wait for the default device, and effects that are
 * started before it comes are left out.
 */
export interface SoundsOptions extends DeviceOptions {
  /** A linear gain for all voices, from 0 to 16. The default is 1. */
  readonly volume?: number;
  /**
   * The most voices at once, 1 to 1,024. The default is 256. One more takes the place of the
   * oldest, but a loop or a stream is only taken when there is nothing else. A voice that is
   * already stopping goes first, and one that waits for its `at` counts too.
   */
  readonly maxVoices?: number;
}

/** Options of `Sounds.stream`. The signal only calls off the opening. */
export type StreamSoundOptions = Omit<OpenAudioOptions, "as" | "onTags">;

/** Options of `Sounds.load`. */
export interface LoadSoundOptions extends StreamSoundOptions {
  /** The rate of a source that is a `Float32Array`. */
  readonly sampleRate?: number;
  /** How many channels take turns in such a source. */
  readonly channels?: number;
}

/** Options of `Sound.play`. */
export interface PlaySoundOptions {
  /** A linear gain from 0 to 16. The default is 1. */
  readonly gain?: number;
  /**
   * From -1, the left side only, to 1, the right side only. The default is 0. The far side fades,
   * and the near one keeps its level.
   */
  readonly pan?: number;
  /** The speed, and with it the pitch, from 0.01 to 16. The default is 1. */
  readonly rate?: number;
  /** Goes on from the first frame after the last, until it is stopped. */
  readonly loop?: boolean;
  /** Where in the sound to begin, in milliseconds. */
  readonly start?: number;
  /** When to be heard, on the clock of `Sounds.time`. A time that has passed means at once. */
  readonly at?: number;
}

/**
 * One playing of a sound. A value that is NaN or out of range throws `invalid-option`. Once the
 * voice has ended, changing it does nothing.
 */
export interface SoundVoice {
  /** A linear gain from 0 to 16. A change takes 10 ms. During a fade, it tells where that ends. */
  gain: number;
  /** From -1, the left side only, to 1, the right side only. A change takes 10 ms. */
  pan: number;
  /** The speed, and with it the pitch, from 0.01 to 16. */
  rate: number;
  /** True from `play` until it ends, is stopped or is taken for a newer voice. */
  readonly playing: boolean;
  /** The millisecond of the sound that is heard now, to about one period. */
  readonly position: number;
  /**
   * Resolves once its end has been heard, or the speaker is closed. Rejects with what broke its
   * stream or the device. Asking for this keeps the process alive until then.
   */
  readonly finished: Promise<void>;
  /** Moves the gain along a straight line, over so many milliseconds. */
  fade(gain: number, duration: number): void;
  /** Fades out and ends. The fade takes 10 ms, or the milliseconds given if that is longer. */
  stop(fade?: number): void;
}

/** A sound that is ready to play. Disposing it stops its voices and frees its memory. */
export interface Sound extends Disposable {
  /** In milliseconds. For a stream it may be an estimate, or `null`. */
  readonly duration: number | null;
  /**
   * Starts a voice, beside any that already play this sound. Throws `invalid-option`, `closed`, or
   * what stopped the device.
   */
  play(options?: PlaySoundOptions): SoundVoice;
}

/** A speaker for effects and music. Disposing it is `close`. */
export interface Sounds extends AsyncDisposable {
  /** The format that the device had when it opened. Voices are mixed in stereo at its rate. */
  readonly deviceFormat: AudioFormat;
  /** The period that the device granted, in its own frames. */
  readonly periodFrames: number;
  /** The device's clock: the milliseconds that have left the speaker. A pause stops it. */
  readonly time: number;
  /** How far ahead of `time` a start must be scheduled to be on time, in milliseconds. */
  readonly delay: number;
  /** Times that the device ran dry, or a stream could not be read in time. */
  readonly underruns: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /**
   * Settles once it has stopped: rejects with `device-lost`. Asking for this keeps the process alive
   * until then; otherwise it lets the process exit.
   */
  readonly finished: Promise<void>;
  /** A linear gain for all voices, from 0 to 16. A change takes 10 ms. */
  volume: number;
  /**
   * Decodes anything that `openAudio` reads into memory, or copies an array of samples. Rejects as
   * `openAudio` does, and with `limit-exceeded` for more than 128 MiB of floats, which is nearly
   * six minutes of stereo at 48 kHz. A sound keeps its own rate, and more than two channels become
   * stereo.
   */
  load(source: AudioSource | Float32Array, options?: LoadSoundOptions): Promise<
    Sound & {
      readonly duration: number;
    }
  >;
  /**
   * Opens music of any length, which another Worker reads and decodes while it plays. Rejects as
   * `openAudio` does.
   */
  stream(source: string | URL | Blob | Uint8Array, options?: StreamSoundOptions): Promise<Sound>;
  /** Stops every voice, as its own `stop` would. */
  stopAll(fade?: number): void;
  /** Fades out, and holds every voice and the clock where they are. */
  pause(): void;
  /** Goes on from the frame at which it paused. */
  resume(): void;
  /**
   * Resolves once no voice is left and the last has been heard, or the speaker is closed. `signal`
   * only ends the wait.
   */
  drained(options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Fades out, and frees the device and every sound. Rejects with a failure not yet reported. */
  close(): Promise<void>;
}

/**
 * Reads and decodes the music that is streamed. It has a Worker of its own: the main thread may
 * never yield, and on the engine's a slow disk or a long block would be a gap in every voice.
 */
import { pack, type PackedError } from "../../engine/task_worker.ts";
import type { TaskStart } from "../../engine/task.ts";
import { openAudio, type OpenAudioOptions } from "../../file/open_audio.ts";
import { Reformatter } from "../../file/reformatter.ts";
import { AudioError } from "../../core/errors.ts";
import { Sleeper, WATCH_INTERVAL } from "../../host/clock.ts";
import { floatFormat } from "../../pcm/format.ts";
import { Clip, type ClipSpec } from "./clip.ts";
import { AS_FLOATS, floatsOf } from "./decode.ts";

export const url: string = import.meta.url;

/** A source in a form that can be sent to a Worker. */
export interface StreamSpec extends Pick<OpenAudioOptions, "raw" | "strict" | "followLists"> {
  readonly source: string | Uint8Array;
  /** Whether a string is a URL, whatever it looks like. */
  readonly isUrl: boolean;
}

/** A reading fills one clip, for one voice. It is known by that clip's id. */
export type DecoderCommand =
  | { type: "add"; stream: number; spec: StreamSpec }
  | { type: "remove"; stream: number }
  | { type: "read"; stream: number; clip: ClipSpec; start: number; loop?: boolean }
  /** For a reading that began before anyone knew. */
  | { type: "loop"; reading: number; loop: boolean };

export type DecoderEvent =
  | { type: "ready"; reading: number; duration: number | null }
  | { type: "warning"; reading: number; warning: PackedError }
  | { type: "ended"; reading: number; error?: PackedError };

/** In milliseconds. At the highest rate, a full ring lasts several times as long. */
const REFILL_INTERVAL = 50;
/** In seconds. A reading is ready with this much, which is more than a voice needs to begin. */
const READY_AFTER = 0.5;

export function stuck(): AudioError {
  return new AudioError("device-failed", "the Worker that decodes music does not answer.");
}

class Reading {
  readonly clip: Clip;
  readonly life = new AbortController();
  readonly loop = Promise.withResolvers<boolean>();
  readonly #sleeper: Sleeper;
  readonly #send: (event: DecoderEvent) => void;
  /** One for all passes, so that a change of rate leaves no seam between them. */
  readonly #reformatter: Reformatter;
  #duration: number | null = null;
  #isReady = false;

  constructor(clip: ClipSpec, sleeper: Sleeper, send: (event: DecoderEvent) => void) {
    const { sampleRate, channels } = clip;
    this.clip = new Clip(clip);
    this.#sleeper = sleeper;
    this.#send = send;
    this.#reformatter = new Reformatter(floatFormat({ sampleRate, channels, sampleFormat: "f32" }));
  }

  /** Never rejects. */
  async run(spec: StreamSpec, start: number): Promise<void> {
    const { clip } = this;
    let error: PackedError | undefined;
    try {
      let duration = await this.#readPass(spec, start, true);
      // A file that ends so soon is ready, although its voice is yet to say whether it loops.
      this.#tellReady();
      if (duration > 0) {
        clip.passFrames = Math.round((start + duration) * clip.spec.sampleRate / 1000);
      }
      // A file with no sound in it would be opened without end.
      for (duration += start; duration > 0 && await this.loop.promise;) {
        duration = await this.#readPass(spec, 0, false);
      }
      await this.#write(this.#reformatter.flush());
    } catch (cause) {
      if (!this.life.signal.aborted) error = pack(cause);
    }
    clip.finish();
    clip.release();
    this.#send({ type: "ended", reading: clip.spec.id, error });
  }

  stop(): void {
    this.life.abort();
    this.loop.resolve(false);
  }

  /** Returns the milliseconds that it read. Only the first pass warns, since the rest would repeat it. */
  async #readPass(spec: StreamSpec, start: number, warns: boolean): Promise<number> {
    const { source, isUrl, ...options } = spec;
    const reading = this.clip.spec.id;
    const file = await openAudio(isUrl ? new URL(source as string) : source, {
      ...options,
      as: AS_FLOATS,
      signal: this.life.signal,
      onWarning: (warning) => {
        if (warns) this.#send({ type: "warning", reading, warning: pack(warning) });
      },
    });
    try {
      const { format } = file;
      this.#duration = file.duration;
      if (start > 0) await file.seek(start);
      let samples = 0;
      for await (const bytes of file.readable) {
        samples += bytes.length / 4;
        await this.#write(this.#reformatter.convert({ format, bytes }));
      }
      return samples / format.channels * 1000 / format.sampleRate;
    } finally {
      await file.close();
    }
  }

  async #write(bytes: Uint8Array): Promise<void> {
    const { clip } = this;
    for (let samples = floatsOf(bytes); samples.length > 0;) {
      this.life.signal.throwIfAborted();
      const part = samples.subarray(0, clip.room * clip.spec.channels);
      clip.write(part);
      samples = samples.subarray(part.length);
      const isFull = samples.length > 0;
      if (isFull || clip.written >= READY_AFTER * clip.spec.sampleRate) this.#tellReady();
      if (isFull) await this.#sleeper.sleep(REFILL_INTERVAL, true);
    }
  }

  #tellReady(): void {
    if (this.#isReady) return;
    this.#isReady = true;
    this.#send({ type: "ready", reading: this.clip.spec.id, duration: this.#duration });
  }
}

export const start: TaskStart<null, null, DecoderCommand, DecoderEvent> = (_init, task) => {
  const streams = new Map<number, StreamSpec>();
  const readings = new Map<number, { reading: Reading; done: Promise<unknown> }>();
  const sleeper = new Sleeper(task.engine.clock);
  // A reading that waits for a stalled server would never look at its clip by itself.
  task.engine.every(WATCH_INTERVAL, () => {
    for (const { reading } of readings.values()) if (reading.clip.closed) reading.stop();
  });
  return Promise.resolve({
    ready: null,
    receive(command) {
      if (command.type === "add") streams.set(command.stream, command.spec);
      else if (command.type === "remove") streams.delete(command.stream);
      else if (command.type === "loop") {
        readings.get(command.reading)?.reading.loop.resolve(command.loop);
      } else {
        const { stream, clip, start, loop } = command;
        const reading = new Reading(clip, sleeper, task.send);
        if (loop !== undefined) reading.loop.resolve(loop);
        const done = reading.run(streams.get(stream)!, start).then(() => readings.delete(clip.id));
        readings.set(clip.id, { reading, done });
      }
    },
    async stop() {
      const running = [...readings.values()];
      for (const { reading } of running) reading.stop();
      sleeper.wake();
      await Promise.all(running.map(({ done }) => done));
    },
  });
};

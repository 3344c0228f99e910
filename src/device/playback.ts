import { checkChoice, checkNumber } from "../core/checks.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import { type RunningTask, startTask } from "../engine/start_task.ts";
import { checkDeviceOptions, chooseDevice, DEVICE_KEYS, noDevice } from "../host/choose.ts";
import { clockOf, repeat, Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { Clock } from "../host/provider.ts";
import {
  type AudioFormat,
  audioFormat,
  bytesPerFrame,
  floatFormat,
  sameFormat,
} from "../pcm/format.ts";
import { quietByte } from "../pcm/silence.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { SharedQueueWriter } from "../pipe/shared_queue.ts";
import { Board } from "../thread/board.ts";
import * as outputTask from "./output_task.ts";
import type { ClearResult, PlaybackOptions } from "./output_types.ts";

export const PLAYBACK_KEYS = [...DEVICE_KEYS, "latency", "mode", "volume"] as const;

const DEFAULT_LATENCY = 500;
const MAX_LATENCY = 10_000;
/** In milliseconds: 512 frames on SDL at 44.1 and 48 kHz. A longer one would save next to no CPU. */
const LONGEST_PERIOD = 12;
/** So much of a long chunk goes ahead, so that it sounds while the rest is copied and converted. */
const FIRST_PIECE_BYTES = 64 * 1024;
/**
 * The end of a sound is let out of the resampler this many milliseconds before the device needs it,
 * which outlasts a late timer. Done at once, it would click where a next sound continues this one.
 */
const BREAK_LEAD = 60;

/** Three periods fit in the queue, so that it outlasts a timer that comes late. */
export function periodFor(latency: number): number {
  return Math.min(LONGEST_PERIOD, latency / 3);
}

export function checkPlaybackOptions(options: PlaybackOptions) {
  checkDeviceOptions(options);
  return {
    latency: checkNumber("latency", options.latency ?? DEFAULT_LATENCY, 1, MAX_LATENCY),
    mode: checkChoice("mode", options.mode ?? "queue", ["queue", "callback"] as const),
    volume: checkNumber("volume", options.volume ?? 1, 0, MAX_VOLUME),
  };
}

/** The writer's half of an output: it fills the queue that the engine plays, and waits for it. */
export class Playback {
  /** What is written to it. It stays as it is once `open` has resolved. */
  format: AudioFormat;
  readonly clock: Clock;
  readonly sleeper: Sleeper;
  task!: RunningTask<outputTask.DeviceFacts | null, outputTask.OutputCommand>;
  device!: outputTask.DeviceFacts;
  paused = false;
  /** Told when the device is gone for good, also while nothing is being written. */
  onLost: (reason: unknown) => void = () => {};
  /** Told when the last frame of a mixer's source has sounded. */
  onHeard: (id: number) => void = () => {};

  readonly #queue = new SharedQueueWriter((news) => this.task.tell({ type: "segment", news }));
  readonly #board = new Board(outputTask.STATUS);
  #volume: number;
  /** The queue's position at the last `clear`, and the frames that were kept then. */
  #cleared = { position: 0, frames: 0 };
  #stopped: { reason: unknown } | undefined;

  /**
   * Gives `null` only for an `exact` request. With `follow`, `format` is only asked of the device,
   * and what is written must be floats at the rate and in the layout that it has granted.
   */
  static async open(
    format: AudioFormat,
    exact: boolean,
    options: PlaybackOptions,
    { follow = false } = {},
  ): Promise<Playback | null> {
    const { latency, mode, volume } = checkPlaybackOptions(options);
    const { periodFrames, reopen, realtime, signal } = options;
    const { provider, device } = await chooseDevice("output", options);
    const playback = new Playback(format, volume, clockOf(provider));
    const request = { device, format, period: periodFor(latency), periodFrames };
    const callback = mode === "callback";
    const init = {
      request,
      reopen,
      latency,
      volume,
      callback,
      follow,
      status: playback.#board.memory,
    };
    const task = playback.task = await startTask(outputTask, init, {
      provider,
      realtime,
      inThread: !callback,
      onMessage: (event) =>
        "heard" in event ? playback.onHeard(event.heard) : playback.#use(event.device),
    });
    const { ready } = task;
    if (!ready || signal?.aborted || (exact && !sameFormat(ready.format, format))) {
      await task.stop();
      if (!ready && !exact) throw noDevice(provider, "output");
      signal?.throwIfAborted();
      return null;
    }
    playback.#use(ready);
    if (follow) playback.format = floatFormat(ready.format);
    task.finished.catch((reason) => {
      playback.stop(reason);
      playback.onLost(reason);
    }).finally(() => playback.#queue.close());
    return playback;
  }

  private constructor(format: AudioFormat, volume: number, clock: Clock) {
    this.format = format;
    this.clock = clock;
    this.sleeper = new Sleeper(clock);
    this.#volume = volume;
  }

  get volume(): number {
    return this.#volume;
  }

  set volume(volume: number) {
    this.task.send({ type: "volume", volume: this.#volume = volume });
  }

  get ended(): boolean {
    return this.#stopped !== undefined;
  }

  get playedFrames(): number {
    return this.#status.playedFrames;
  }

  /** Milliseconds that have been pushed and not yet heard, however far beyond the latency. */
  get delay(): number {
    const { unplayed, readBytes } = this.#status;
    return unplayed + (this.#stopped ? 0 : this.durationOf(this.#queue.position - readBytes));
  }

  get underruns(): number {
    const { underruns, dry, readBytes } = this.#status;
    // A Worker may not have seen the sound yet that makes its dry spell an underrun.
    const follows = !this.paused && this.#queue.position - readBytes >= bytesPerFrame(this.format);
    return underruns + (follows ? dry : 0);
  }

  /** Milliseconds that the whole frames among so many bytes last. */
  durationOf(bytes: number): number {
    return Math.trunc(bytes / bytesPerFrame(this.format)) * 1000 / this.format.sampleRate;
  }

  /** Throws what stopped it, if anything has. */
  check(): void {
    if (this.#stopped) throw this.#stopped.reason;
  }

  /** Gives the engine all of `bytes` at once. Returns where they end, for `room`. */
  push(bytes: Uint8Array): number {
    if (this.#stopped) return 0;
    const isLong = bytes.length > 2 * FIRST_PIECE_BYTES;
    for (
      const piece of isLong
        ? [bytes.subarray(0, FIRST_PIECE_BYTES), bytes.subarray(FIRST_PIECE_BYTES)]
        : [bytes]
    ) {
      this.#queue.write(piece);
      this.task.wake();
    }
    return this.#queue.position;
  }

  /** Holds a writer back until no more than the latency waits before `position`, if it does. */
  room(position: number): Promise<void> | undefined {
    return this.timeUntilRoom(position) > 0 ? this.#awaitRoom(position) : undefined;
  }

  /** Milliseconds until it is worth asking again, or 0 if there is room up to `position`. */
  timeUntilRoom(position: number): number {
    this.check();
    this.#queue.reclaim();
    const { latency } = this.device;
    const { readBytes, waiting } = this.#board.read();
    const excess = waiting + this.durationOf(position - readBytes) - latency;
    if (position <= this.#cleared.position || excess < 1e-6) return 0;
    // A deep queue is topped up in a few large steps, and a shallow one as often as timers allow.
    return this.paused ? WATCH_INTERVAL : Math.max(1, excess, latency / 16);
  }

  write(bytes: Uint8Array): Promise<void> | undefined {
    return this.room(this.push(bytes));
  }

  /** Completes a frame that was left unfinished. Returns where the next lies in `playedFrames`. */
  startFrame(): number {
    const frameBytes = bytesPerFrame(this.format);
    const missing = (frameBytes - this.#bytesSinceClear % frameBytes) % frameBytes;
    if (missing > 0) this.push(new Uint8Array(missing).fill(quietByte(this.format)));
    return this.#writtenFrames;
  }

  /**
   * Takes what has been pushed for a complete sound, so that its end leaves the resampler, and
   * resolves once that has been heard or cleared. The device stays open.
   */
  async heard(): Promise<void> {
    const position = this.#queue.position - this.#bytesSinceClear % bytesPerFrame(this.format);
    const frames = this.#writtenFrames;
    let isMarked = false;
    for (const cleared = this.#cleared; this.#cleared === cleared;) {
      const { playedFrames, readBytes, waiting, unplayed, allSent } = this.#status;
      const untilMark = waiting + this.durationOf(position - readBytes) - BREAK_LEAD;
      if (!isMarked && untilMark <= 0) {
        this.task.send({ type: "break", position });
        isMarked = true;
      }
      // After a change of device the count may stay a few frames short, with nothing left to play.
      const isEmpty = readBytes >= position && allSent === 1 && unplayed === 0;
      if (playedFrames >= frames || isEmpty) return;
      this.check();
      const left = isMarked ? (frames - playedFrames) * 1000 / this.format.sampleRate : untilMark;
      await this.sleeper.sleep(this.paused ? Infinity : Math.max(1, left));
    }
  }

  /** Keeps the process alive, and a hand-driven clock moving, until the engine has done `work`. */
  awake(work: Promise<void>): Promise<void> {
    return work.finally(repeat(this.clock, () => {}, WATCH_INTERVAL, false));
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.task.send({ type: paused ? "pause" : "resume" });
    this.sleeper.wake();
  }

  /** Also ends the wait of every write so far. `heldBytes` were written and have not come here. */
  clear(heldBytes: number): ClearResult {
    const { position } = this.#queue;
    const bytes = this.#bytesSinceClear + heldBytes;
    const written = this.#cleared.frames + Math.floor(bytes / bytesPerFrame(this.format));
    this.task.ask({ type: "clear", position });
    const { keptFrames, playedFrames } = this.#board.read();
    // A Worker that is slow to answer has at least played this much.
    const frames = Math.max(keptFrames, playedFrames);
    this.#cleared = { position, frames };
    this.sleeper.wake();
    return { playedFrames: frames, droppedFrames: Math.max(0, written - frames) };
  }

  /** Plays to the last sample and frees the device. */
  async drain(): Promise<void> {
    this.check();
    this.task.keepAlive();
    this.task.send({ type: "end" });
    await this.task.finished;
    this.check();
    const oddBytes = this.#bytesSinceClear % bytesPerFrame(this.format);
    if (oddBytes > 0) throw truncatedFrame(oddBytes, this.format);
  }

  /** Falls silent at once, fails whatever waits with `reason`, and frees the device. Never rejects. */
  stop(reason: unknown): Promise<void> {
    this.#stopped ??= { reason };
    this.sleeper.wake();
    return this.task.stop();
  }

  get #bytesSinceClear(): number {
    return this.#queue.position - this.#cleared.position;
  }

  /** What `playedFrames` will be once all that has been pushed is heard. */
  get #writtenFrames(): number {
    return this.#cleared.frames + Math.floor(this.#bytesSinceClear / bytesPerFrame(this.format));
  }

  get #status() {
    if (this.task.inThread) this.task.wake();
    return this.#board.read();
  }

  async #awaitRoom(position: number): Promise<void> {
    for (let wait; (wait = this.timeUntilRoom(position)) > 0;) {
      await this.sleeper.sleep(wait);
      if (this.task.inThread) this.task.wake();
    }
  }

  #use({ format, ...rest }: outputTask.DeviceFacts): void {
    this.device = { ...rest, format: audioFormat(format) };
  }
}

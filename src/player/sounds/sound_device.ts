/** The owner's half of `openSounds`. */
import { abortable, ignore, onAbort } from "../../core/abort.ts";
import {
  checkInteger,
  checkKeys,
  checkNumber,
  checkSignal,
  checkWaitOptions,
  type WaitOptions,
} from "../../core/checks.ts";
import { AudioError } from "../../core/errors.ts";
import { MAX_VOLUME } from "../../dsp/ramp.ts";
import { type RunningTask, startTask } from "../../engine/start_task.ts";
import type { AudioSource } from "../../file/open_source.ts";
import { checkDeviceOptions, chooseDevice, DEVICE_KEYS } from "../../host/choose.ts";
import { clockOf, Sleeper } from "../../host/clock.ts";
import type { AudioProvider } from "../../host/provider.ts";
import { type AudioFormat, audioFormat } from "../../pcm/format.ts";
import { type Clip, ClipPool, type ClipSpec } from "./clip.ts";
import { decodeWhole, READING_KEYS } from "./decode.ts";
import * as soundsTask from "./sounds_task.ts";
import { checkStream, Streams, type Supply } from "./streams.ts";
import type {
  LoadSoundOptions,
  Sound,
  Sounds,
  SoundsOptions,
  StreamSoundOptions,
} from "./types.ts";
import { MIX, VoiceTable } from "./voice_table.ts";
import { checkFade, checkPlayOptions, type Timeline, Voices } from "./voices.ts";

/** In milliseconds: 256 frames on SDL at 44.1 and 48 kHz. */
const PERIOD = 6;
const WANTED_FORMAT = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
/** Five and a half seconds at 48 kHz, to outlast a slow disk, a server, or opening a file again. */
const RING_FRAMES = 1 << 18;
/** In milliseconds. No message tells of a voice's end, since it might never be read. */
const POLL_INTERVAL = 10;

type Task = RunningTask<soundsTask.SoundsReady, soundsTask.SoundsCommand>;

export class SoundDevice implements Sounds, Timeline {
  readonly deviceFormat: AudioFormat;
  readonly periodFrames: number;
  readonly #task: Task;
  readonly #provider: AudioProvider;
  readonly #mix: Float64Array;
  readonly #voices: Voices;
  readonly #pool = new ClipPool();
  readonly #sleeper: Sleeper;
  /** Aborted, with what each later call throws, once it has closed or failed. */
  readonly #life = new AbortController();
  readonly #finished: Promise<void>;
  #streams: Promise<Streams> | undefined;
  #paused = false;
  #failed = false;
  #reported = false;

  static async open(options: SoundsOptions): Promise<SoundDevice> {
    checkKeys("openSounds", options, [...DEVICE_KEYS, "volume", "maxVoices"]);
    checkDeviceOptions(options);
    const { periodFrames, reopen, realtime, signal } = options;
    const maxVoices = checkInteger("maxVoices", options.maxVoices ?? 256, 1, 1024);
    const table = new VoiceTable(maxVoices);
    table.mix[MIX.volume] = checkNumber("volume", options.volume ?? 1, 0, MAX_VOLUME);
    const { provider, device } = await chooseDevice("output", options);
    const format = audioFormat(WANTED_FORMAT);
    // Two periods in the driver: with one, it runs dry whenever the machine is a moment late.
    const reserve = 2 * (periodFrames ? periodFrames * 1000 / format.sampleRate : PERIOD);
    const request = { device, format, period: PERIOD, periodFrames, reserve };
    const init = { request, reopen, maxVoices, table: table.memory };
    const task = await startTask(soundsTask, init, { provider, realtime, signal });
    task.wake();
    const sounds = new SoundDevice(task, provider, table, signal);
    if (signal?.aborted) await sounds.#finished;
    return sounds;
  }

  private constructor(
    task: Task,
    provider: AudioProvider,
    table: VoiceTable,
    signal?: AbortSignal,
  ) {
    this.deviceFormat = audioFormat(task.ready.deviceFormat);
    this.periodFrames = task.ready.periodFrames;
    this.#task = task;
    this.#provider = provider;
    this.#mix = table.mix;
    this.#voices = new Voices(table, this);
    this.#sleeper = new Sleeper(clockOf(provider));
    const stopListening = onAbort(signal, (reason) => {
      // Whoever aborts knows why.
      this.#reported ||= !this.#stopped;
      this.#stop(reason, true);
    });
    this.#finished = task.finished.catch((reason) => this.#stop(reason, true)).then(async () => {
      stopListening();
      await this.#streams?.then((streams) => streams.close(), ignore);
      this.#pool.clear();
      if (this.#failed) throw this.#life.signal.reason;
    });
    this.#finished.catch(ignore);
  }

  get time(): number {
    return this.#mix[MIX.heardTime];
  }

  get lag(): number {
    return Math.max(0, this.#mix[MIX.mixedTime] - this.time);
  }

  get delay(): number {
    // The engine may mix one more period before the caller's order is written.
    return this.lag + this.periodFrames * 1000 / this.deviceFormat.sampleRate;
  }

  get underruns(): number {
    return this.#mix[MIX.underruns];
  }

  get paused(): boolean {
    return this.#paused;
  }

  /** A thread that never yields is not told why, but must not wait for a voice for ever. */
  get ended(): boolean {
    return this.#stopped || this.#mix[MIX.ended] === 1;
  }

  get finished(): Promise<void> {
    this.#reported = true;
    this.#task.keepAlive();
    return this.#finished;
  }

  get volume(): number {
    return this.#mix[MIX.volume];
  }

  set volume(volume: number) {
    checkNumber("volume", volume, 0, MAX_VOLUME);
    this.#requireOpen();
    this.#mix[MIX.volume] = volume;
  }

  async load(
    source: AudioSource | Float32Array,
    options: LoadSoundOptions = {},
  ): Promise<Sound & { readonly duration: number }> {
    checkKeys("load", options, [...READING_KEYS, "sampleRate", "channels"]);
    const { format, chunks, frames } = await this.#whileOpen(
      options.signal,
      (signal) => decodeWhole(source, { ...options, signal }, this.deviceFormat.sampleRate),
    );
    const { sampleRate, channels } = format;
    const clip = this.#makeClip({ sampleRate, channels, capacity: frames, streamed: false });
    for (const chunk of chunks) clip.write(chunk);
    const timeAt = (frames: number) => frames * 1000 / sampleRate;
    const duration = timeAt(frames);
    const material = {
      clipId: clip.spec.id,
      streamed: false,
      timeAt,
      loopDuration: () => duration,
    };
    return this.#soundOf({ duration, material: () => material, free: () => clip.close() });
  }

  async stream(
    source: string | URL | Blob | Uint8Array,
    options: StreamSoundOptions = {},
  ): Promise<Sound> {
    const spec = await checkStream(source, options);
    const supply = await this.#whileOpen(options.signal, async (signal) => {
      const streams = await abortable(this.#streams ??= this.#startStreams(), signal);
      return await streams.open(spec, options.onWarning, signal);
    });
    return this.#soundOf(supply);
  }

  stopAll(fade = 0): void {
    this.#voices.stop(checkFade(fade));
  }

  pause(): void {
    this.#setPaused(true);
  }

  resume(): void {
    this.#setPaused(false);
  }

  async drained(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions("drained", options);
    const { signal } = options;
    // The polling has to end too, or a loop that plays on would keep the process alive.
    const isOver = () => this.#voices.areOver || signal?.aborted === true;
    await abortable(this.untilHeard(isOver), signal);
  }

  async untilHeard(isOver: () => boolean, tail = () => 0): Promise<void> {
    while (!this.#stopped && !isOver()) await this.#sleeper.sleep(POLL_INTERVAL);
    const end = this.#mix[MIX.mixedTime] + tail();
    // An engine that has ended by itself is about to tell why.
    while (!this.#stopped && (this.time < end || this.ended)) {
      await this.#sleeper.sleep(POLL_INTERVAL);
    }
    if (this.#failed) this.#requireOpen();
  }

  async close(): Promise<void> {
    this.#stop(new AudioError("closed", "these sounds are closed. Call openSounds again."), false);
    await this.#finished.catch(() => this.#reported || this.#requireOpen());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #stopped(): boolean {
    return this.#life.signal.aborted;
  }

  #stop(reason: unknown, failed: boolean): void {
    if (this.#stopped) return;
    this.#failed = failed;
    this.#life.abort(reason);
    this.#sleeper.wake();
    this.#task.stop();
  }

  #requireOpen(): void {
    this.#reported ||= this.#failed;
    this.#life.signal.throwIfAborted();
  }

  /** Runs `work` with a signal that also aborts when the speaker closes. */
  async #whileOpen<T>(
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    checkSignal(signal);
    this.#requireOpen();
    signal?.throwIfAborted();
    try {
      return await work(
        AbortSignal.any(signal ? [signal, this.#life.signal] : [this.#life.signal]),
      );
    } finally {
      this.#requireOpen();
    }
  }

  #setPaused(paused: boolean): void {
    this.#requireOpen();
    this.#task.send({ paused });
    this.#paused = paused;
  }

  #makeClip(shape: Omit<ClipSpec, "id" | "memory">): Clip {
    const clip = this.#pool.make(shape);
    this.#task.send({ clip: clip.spec });
    return clip;
  }

  #startStreams(): Promise<Streams> {
    const { sampleRate } = this.deviceFormat;
    return Streams.start({
      make: () =>
        this.#makeClip({ sampleRate, channels: 2, capacity: RING_FRAMES, streamed: true }),
      ifHeld: (ring) => this.#pool.holds(ring) ? ring : undefined,
    }, this.#task.inThread ? this.#provider : undefined);
  }

  #soundOf<S extends Supply>(supply: S): Sound & Pick<S, "duration"> {
    let disposed = false;
    const sound: Sound & Pick<S, "duration"> = {
      duration: supply.duration,
      play: (options = {}) => {
        const playing = checkPlayOptions(options, supply.duration);
        this.#requireOpen();
        if (disposed) throw new AudioError("closed", "this sound was disposed. Load it again.");
        return this.#voices.start({ ...supply.material(playing), sound }, playing);
      },
      [Symbol.dispose]: () => {
        if (disposed) return;
        disposed = true;
        this.#voices.stop(0, sound);
        supply.free();
      },
    };
    return sound;
  }
}

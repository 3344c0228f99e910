import { Block } from "../core/block.ts";
import { readAll, type Source, Turn } from "../dsp/source.ts";
import { repeat } from "../host/clock.ts";
import type {
  AudioProvider,
  Clock,
  DeviceInfo,
  InputPort,
  PeriodCallback,
  Port,
  PortRequest,
} from "../host/provider.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";
import { BEAT_MS } from "./beat.ts";

/**
 * In milliseconds. After a longer stall of this thread, the time is written off. To catch up with
 * more would flood the other side's jitter buffer, and ours has dropped that sound already.
 */
const MAX_CATCH_UP = 500;
/** A beat that is this late follows a stall, during which packets have queued up behind it. */
const STALL_MS = 3 * BEAT_MS;
/** Periods of silence that bring the end of the last sound out of the encoder. */
const TAIL_PERIODS = 2;

export interface LineEnds {
  /** The other side's sound, as floats. */
  readonly source?: Source;
  readonly sink?: {
    readonly format: AudioFormat;
    /** A whole number of beats, in milliseconds. */
    readonly period: number;
    take(pcm: Uint8Array, now: number): void;
  };
}

const framesIn = (duration: number, { sampleRate }: AudioFormat) => duration * sampleRate / 1000;

/**
 * A connection as a sound card: its speaker is the other side's ear, and its microphone their
 * voice. So a session has the queue, conversion, fades and controls of any output and input.
 */
export class Line implements AudioProvider {
  readonly name = "webrtc";
  readonly clock: Clock;

  readonly #ends: LineEnds;
  readonly #heard = new SegmentQueue();
  readonly #block = new Block();
  readonly #turn = new Turn();
  #listening = false;
  #fill: PeriodCallback | undefined;
  #tail: { periods: number; done: () => void } | undefined;
  #stop: (() => void) | undefined;
  /** The time up to which sound has moved, and the beats that it took. */
  #time = NaN;
  #beats = 0;
  #waited = false;

  constructor(clock: Clock, ends: LineEnds) {
    this.clock = clock;
    this.#ends = ends;
  }

  /** Until this is called, what is written waits. `fail` is told of what a beat throws. */
  start(fail: (error: unknown) => void): void {
    const beat = () => {
      try {
        this.#beat(this.clock.now());
      } catch (error) {
        fail(error);
      }
    };
    this.#stop = repeat(this.clock, beat, 0, false);
  }

  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
    this.#tail?.done();
  }

  devices(): Promise<DeviceInfo[]> {
    return Promise.resolve([]);
  }

  /** There is only the output that calls back. */
  openOutput(): Promise<null> {
    return Promise.resolve(null);
  }

  openCallback(
    _kind: "output" | "input",
    _request: PortRequest,
    prepare: (format: AudioFormat, periodFrames: number) => PeriodCallback,
  ): Promise<Port> {
    const { format, period } = this.#ends.sink!;
    const periodFrames = framesIn(period, format);
    this.#fill = prepare(format, periodFrames);
    const close = () =>
      new Promise<void>((done) => {
        this.#fill = undefined;
        if (this.#stop) this.#tail = { periods: TAIL_PERIODS, done };
        else done();
      });
    return Promise.resolve({ format, periodFrames, delayFrames: 0, status: "open", close });
  }

  openInput(): Promise<InputPort> {
    const { format } = this.#ends.source!;
    const heard = this.#heard;
    this.#listening = true;
    return Promise.resolve({
      format,
      periodFrames: framesIn(BEAT_MS, format),
      delayFrames: 0,
      status: "open",
      get queuedFrames() {
        return heard.length / bytesPerFrame(format);
      },
      read: (bytes) => void heard.read(bytes),
      close: () => {
        this.#listening = false;
        return Promise.resolve(heard.clear());
      },
    });
  }

  #beat(now: number): void {
    const behind = now - this.#time;
    // Were we to catch up at once, we would conceal packets that are only waiting for their turn.
    this.#waited = behind > STALL_MS && !this.#waited;
    if (this.#waited) return;
    // Half a beat off, so that a timer's wobble never makes it two steps and then none.
    if (!(behind <= MAX_CATCH_UP)) this.#time = (Math.round(now / BEAT_MS) - 1) * BEAT_MS;
    while (this.#stop && now - this.#time > BEAT_MS / 2) {
      this.#time += BEAT_MS;
      this.#listen(now);
      this.#speak(now);
      this.#beats++;
    }
  }

  #listen(now: number): void {
    const { source } = this.#ends;
    if (!source) return;
    const turn = this.#turn;
    turn.now = turn.dueAt = turn.heardAt = now;
    const { byteLength } = readAll(source, this.#block, framesIn(BEAT_MS, source.format), turn);
    if (this.#listening) this.#heard.write(this.#block.firstBytes(byteLength));
  }

  /** Silence is sent too, as a microphone would: a server drops a publisher that sends nothing. */
  #speak(now: number): void {
    const { sink } = this.#ends;
    if (!sink || this.#beats % (sink.period / BEAT_MS) !== 0) return;
    const pcm = this.#block.firstBytes(
      framesIn(sink.period, sink.format) * bytesPerFrame(sink.format),
    );
    if (this.#fill) this.#fill(pcm);
    else pcm.fill(0);
    sink.take(pcm, now);
    if (this.#tail && --this.#tail.periods === 0) this.#tail.done();
  }
}

/** A stream on the sound server: what an output and an input share. */
import { libc, nativeEnv } from "../../../ffi/libc.ts";
import {
  BUFFER_ATTR,
  type Pulse,
  STREAM_CREATING,
  STREAM_FLAG,
  STREAM_READY,
  TIMING_INFO,
  UNSET,
} from "../../../ffi/pulse.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { toCString } from "../../../ffi/strings.ts";
import { AudioError } from "../../core/errors.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { Port, PortRequest } from "../provider.ts";
import type { Connection, PulseDevice } from "./connection.ts";

/** The most that a server keeps for one stream. */
const MAX_QUEUE_BYTES = 4 << 20;

/**
 * libpulse lets this variable replace the buffer that a stream asks for, with one that starts late
 * and hides how full it is. The engine honours the variable by holding that much itself.
 */
export const LATENCY_VARIABLE = "PULSE_LATENCY_MSEC";

function withoutLatencyVariable(connect: () => void): void | Promise<void> {
  return withThreadLock(() => {
    const value = nativeEnv(LATENCY_VARIABLE);
    if (value) libc().unsetenv(toCString(LATENCY_VARIABLE));
    connect();
    if (value) libc().setenv(toCString(LATENCY_VARIABLE), toCString(value), 1);
  });
}

export class PulsePort implements Port {
  readonly format: AudioFormat;
  periodFrames = 0;
  delayFrames = 0;
  status: Port["status"] = "lost";
  protected readonly connection: Connection;
  protected readonly pulse: Pulse;
  protected readonly stream: Deno.PointerValue;
  protected readonly frameBytes: number;
  readonly #device: PulseDevice;
  readonly #callbacks: { close(): void }[] = [];

  /** Takes over `connection`. */
  constructor(connection: Connection, device: PulseDevice) {
    this.connection = connection;
    this.pulse = connection.loop.pulse;
    this.format = device.format;
    this.frameBytes = bytesPerFrame(device.format);
    this.#device = device;
    const name = toCString(device.kind === "output" ? "Playback" : "Capture");
    this.stream = this.pulse.pa_stream_new(connection.context, name, device.spec, device.map);
  }

  /** Closes the port if it fails. */
  async start(request: PortRequest): Promise<this> {
    const { pulse, stream, connection } = this;
    const { kind } = this.#device;
    if (stream) {
      const noteState = () => {
        this.status = pulse.pa_stream_get_state(stream) === STREAM_READY ? "open" : "lost";
      };
      pulse.pa_stream_set_state_callback(stream, this.callback(noteState), null);
      await withoutLatencyVariable(() => this.#connect(request));
      await connection.loop.until(() => pulse.pa_stream_get_state(stream) !== STREAM_CREATING);
    }
    if (this.status !== "open") {
      const { problem } = connection;
      await this.close();
      throw new AudioError(
        "device-failed",
        `the sound server could not open the ${kind} (${problem}). Name another device.`,
      );
    }
    const granted = new Deno.UnsafePointerView(pulse.pa_stream_get_buffer_attr(stream)!)
      .getUint32(kind === "output" ? BUFFER_ATTR.minreq : BUFFER_ATTR.fragsize);
    this.delayFrames = this.periodFrames = Math.max(1, Math.floor(granted / this.frameBytes));
    pulse.pa_stream_set_latency_update_callback(
      stream,
      this.callback(() => this.#noteDelay()),
      null,
    );
    return this;
  }

  close(): Promise<void> {
    this.status = "lost";
    if (this.stream) {
      this.pulse.pa_stream_set_state_callback(this.stream, null, null);
      this.pulse.pa_stream_disconnect(this.stream);
      this.pulse.pa_stream_unref(this.stream);
    }
    this.connection[Symbol.dispose]();
    for (const callback of this.#callbacks) callback.close();
    return Promise.resolve();
  }

  /** For libpulse to call during a wait, until the port closes. */
  protected callback(notify: () => void): Deno.PointerValue {
    const callback = this.connection.loop.callback(notify);
    this.#callbacks.push(callback);
    return callback.pointer;
  }

  /**
   * With early requests, the device's period is ours and has nothing to do with the length of the
   * queue. So the queue is as long as it can be, and starts to play at its first frame: the engine
   * alone decides how much waits there.
   */
  #connect({ device, period, periodFrames }: PortRequest): void {
    const { pulse, stream, frameBytes } = this;
    const asked = periodFrames ?? Math.max(1, Math.round(period * this.format.sampleRate / 1000));
    // PipeWire rounds its quantum down to a power of two, which could nearly double its turns.
    const frames = this.#device.onPipeWire ? 2 ** Math.round(Math.log2(asked)) : asked;
    const bytes = frames * frameBytes;
    const longest = MAX_QUEUE_BYTES - MAX_QUEUE_BYTES % frameBytes;
    // The default device may change under a stream. One that was named is lost instead.
    const name = device === null ? null : toCString(this.#device.id);
    const flags = STREAM_FLAG.earlyRequests | STREAM_FLAG.autoTimingUpdate |
      (name ? STREAM_FLAG.dontMove : 0);
    if (this.#device.kind === "output") {
      const attributes = Uint32Array.of(longest, longest, frameBytes, bytes, UNSET);
      pulse.pa_stream_connect_playback(stream, name, attributes, flags, null, null);
    } else {
      const attributes = Uint32Array.of(longest, UNSET, UNSET, UNSET, bytes);
      pulse.pa_stream_connect_record(stream, name, attributes, flags);
    }
  }

  #noteDelay(): void {
    const timing = this.pulse.pa_stream_get_timing_info(this.stream);
    if (timing === null) return;
    const isOutput = this.#device.kind === "output";
    const microseconds = new Deno.UnsafePointerView(timing)
      .getBigInt64(isOutput ? TIMING_INFO.sinkMicroseconds : TIMING_INFO.sourceMicroseconds);
    const frames = Math.ceil(Number(microseconds) * this.format.sampleRate / 1e6);
    this.delayFrames = Math.max(this.periodFrames, frames);
  }
}

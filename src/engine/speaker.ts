import type { Source } from "../dsp/source.ts";
import type { OutputPort, Port, PortRequest } from "../host/provider.ts";
import { letFade } from "../host/tail.ts";
import { quietByte } from "../pcm/silence.ts";
import { roomOf } from "./echo/room.ts";
import type { Engine, Part } from "./engine.ts";
import { Feeder, type Pace } from "./feeder.ts";
import { PortKeeper } from "./port_keeper.ts";

/** A device to open, in a form that can be sent to a Worker. */
export interface DeviceSpec {
  readonly request: PortRequest;
  readonly reopen?: boolean;
}

export interface SpeakerOptions extends DeviceSpec {
  /** Whether to let the device call back, where its provider can. */
  readonly callback: boolean;
  readonly volume: number;
  /** How to fill the queue of this port. `period` is in milliseconds. */
  pace(period: number, port: Port): Pace;
}

/** An open output on an engine: it plays one source, on whichever port the device has now. */
export class Speaker implements Part {
  feeder!: Feeder;
  readonly #engine: Engine;
  readonly #source: Source;
  readonly #options: SpeakerOptions;
  #keeper!: PortKeeper<Port>;
  #leave = () => {};
  #attached = false;

  /** Gives `null` if the provider has no such device. */
  static async open(
    engine: Engine,
    source: Source,
    options: SpeakerOptions,
  ): Promise<Speaker | null> {
    const speaker = new Speaker(engine, source, options);
    const { request, reopen = false } = options;
    const open = (request: PortRequest) => speaker.#openPort(request);
    const changed = (port: Port | null) => speaker.#attach(port);
    const port = await open(request);
    if (!port) return null;
    speaker.#keeper = new PortKeeper(engine, port, {
      kind: "output",
      request,
      reopen,
      open,
      changed,
    });
    changed(port);
    speaker.#leave = engine.add("output", speaker);
    return speaker;
  }

  private constructor(engine: Engine, source: Source, options: SpeakerOptions) {
    this.#engine = engine;
    this.#source = source;
    this.#options = options;
  }

  /** Milliseconds that so many of the device's frames last. */
  durationOf(frames: number): number {
    return frames * 1000 / this.feeder.port.format.sampleRate;
  }

  /** So many of the device's frames, counted in the source's. */
  sourceFrames(frames: number): number {
    return Math.round(this.durationOf(frames) * this.#source.format.sampleRate / 1000);
  }

  turn(now: number): number {
    if (!this.#keeper.check()) return Infinity;
    const { feeder } = this;
    const wait = feeder.feed(now);
    if (this.#engine.blocks || this.#callsBack) return wait;
    // Nothing tells us when this device takes sound, so it is polled. Live sound has little queued,
    // and would miss a period unless we look twice in each.
    const { depth, reserve } = feeder.pace;
    if (reserve > 0) return Math.min(wait, this.durationOf(feeder.port.periodFrames) / 2);
    // Halving the wait finds the end of the sound promptly, without polling fast all the way there.
    const isDraining = feeder.tape.complete && !feeder.paused;
    if (isDraining) return Math.min(wait, this.durationOf(feeder.queuedFrames) / 2);
    // A full queue is topped up after an eighth has played. Waiting longer would leave less than
    // `latency` queued when the thread stalls. A smooth one is watched so that its fade is in time.
    const watched = (feeder.full && !feeder.paused) ||
      (feeder.pace.smooth && feeder.queuedFrames > 0);
    return watched ? Math.min(wait, depth / 8) : wait;
  }

  /** Asks `pace` again. */
  repace(): void {
    const { port } = this.feeder;
    this.feeder.pace = this.#options.pace(this.durationOf(port.periodFrames), port);
  }

  /** Falls silent with a fade, unless the source has been played to its end, and frees the device. */
  async close(): Promise<void> {
    const { feeder } = this;
    const { tape } = feeder;
    const drained = feeder.drained;
    this.#leave();
    try {
      if (!drained) this.#engine.fresh(() => feeder.clear(() => {}, true));
      const fading = () =>
        this.#attached && feeder.port.status === "open" && tape.sent < tape.recorded;
      if (this.#callsBack) await letFade(this.#engine.provider, fading);
    } catch {
      // A port or a source that refuses the fade is closed all the same.
    }
    await this.#keeper.close();
    // Closing has let the driver play out.
    if (drained) tape.playTo(tape.recorded);
  }

  get #callsBack(): boolean {
    return this.#options.callback && this.#engine.provider.openCallback !== undefined;
  }

  #openPort(request: PortRequest): Promise<Port | null> {
    const engine = this.#engine;
    if (!this.#callsBack) return engine.provider.openOutput(request);
    return engine.provider.openCallback!("output", request, (format) => {
      let period: Uint8Array;
      let served: boolean;
      const serve = () => {
        this.feeder.serve(period, engine.clock.now());
        served = true;
      };
      return (bytes) => {
        period = bytes;
        served = false;
        if (this.#attached) engine.wake(serve);
        if (!served) bytes.fill(quietByte(format));
      };
    });
  }

  #attach(port: Port | null): void {
    this.#attached = port !== null;
    if (!port) return this.feeder.detach();
    const { pace, volume } = this.#options;
    const period = port.periodFrames * 1000 / port.format.sampleRate;
    const queue = this.#callsBack ? null : port as OutputPort;
    const next = new Feeder(
      port,
      queue,
      this.#source,
      pace(period, port),
      volume,
      this.#engine.clock,
      roomOf(this.#engine.provider),
    );
    if (this.feeder) next.takeOver(this.feeder);
    this.feeder = next;
  }
}

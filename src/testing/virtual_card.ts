import { SegmentQueue } from "../pipe/segment_queue.ts";
import type { Clock, PeriodCallback, Port } from "../host/provider.ts";
import { FloatBridge } from "../dsp/ramp.ts";
import { quietByte } from "../pcm/silence.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";

interface Client {
  readonly kind: "output" | "input";
  readonly callback: PeriodCallback;
  status: Port["status"];
}

/** A sound card with no delay: in each period it sums its outputs and feeds its inputs. */
export class VirtualCard {
  readonly format: AudioFormat;
  readonly periodFrames: number;
  /** What the microphone is yet to hear. */
  readonly air = new SegmentQueue();
  readonly #clock: Clock;
  readonly #onPlayed: (period: Uint8Array) => void;
  readonly #clients = new Set<Client>();
  readonly #bytes: Uint8Array;
  readonly #bridge: FloatBridge;
  #stopTimer = () => {};

  constructor(
    format: AudioFormat,
    periodFrames: number,
    clock: Clock,
    onPlayed: (period: Uint8Array) => void,
  ) {
    this.format = format;
    this.periodFrames = periodFrames;
    this.#clock = clock;
    this.#onPlayed = onPlayed;
    this.#bytes = new Uint8Array(periodFrames * bytesPerFrame(format));
    this.#bridge = new FloatBridge(format);
  }

  attach(kind: Client["kind"], callback: PeriodCallback): Port {
    const client: Client = { kind, callback, status: "open" };
    if (this.#clients.size === 0) this.#run();
    this.#clients.add(client);
    return {
      format: this.format,
      periodFrames: this.periodFrames,
      delayFrames: 0,
      get status() {
        return client.status;
      },
      close: () => Promise.resolve(this.#detach(client)),
    };
  }

  loseAll(): void {
    for (const client of this.#clients) {
      client.status = "lost";
      this.#detach(client);
    }
  }

  #detach(client: Client): void {
    this.#clients.delete(client);
    if (this.#clients.size === 0) this.#stopTimer();
  }

  #run(): void {
    const start = this.#clock.now();
    let turns = 0;
    const untilNext = () =>
      start + (turns + 1) * this.periodFrames * 1000 / this.format.sampleRate - this.#clock.now();
    const tick = () => {
      for (; untilNext() < 1e-6; turns++) this.#turn();
      if (this.#clients.size > 0) this.#stopTimer = this.#clock.schedule(tick, untilNext(), true);
    };
    this.#stopTimer = this.#clock.schedule(tick, untilNext(), true);
  }

  #turn(): void {
    const bytes = this.#bytes;
    const ofKind = (kind: Client["kind"]) => [...this.#clients].filter((one) => one.kind === kind);
    const outputs = ofKind("output");
    if (outputs.length === 1) outputs[0].callback(bytes);
    else if (outputs.length > 1) this.#sum(outputs);
    if (outputs.length > 0) this.#onPlayed(bytes);

    const inputs = ofKind("input");
    if (inputs.length > 0) bytes.fill(quietByte(this.format), this.air.read(bytes));
    for (const input of inputs) input.callback(bytes);
  }

  #sum(outputs: Client[]): void {
    const sum = new Float32Array(this.periodFrames * this.format.channels);
    for (const output of outputs) {
      output.callback(this.#bytes);
      this.#bridge.load(this.#bytes).forEach((sample, index) => sum[index] += sample);
    }
    this.#bridge.store(sum, this.#bytes);
  }
}

import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { ByteRing } from "../device/byte_ring.ts";
import type { Clock, OutputPort } from "../host/provider.ts";
import { FloatBridge, Ramp, VOLUME_RAMP } from "../dsp/ramp.ts";

/** The most frames that are converted or sent in one step. */
const SLICE_FRAMES = 2048;
/** Milliseconds that pause and clear take to fall silent, unless a period is shorter. */
const STOP_FADE = 2;

/**
 * The synchronous core of an output: converts to a port's format and keeps its queue at the asked
 * depth. It keeps a copy of what is queued, so volume, pause and clear can take the queue back and
 * act on the very next period, however deep it is.
 *
 * Positions count the port's frames: played ≤ sent ≤ accepted.
 */
export class Feeder {
  readonly port: OutputPort;
  readonly latencyFrames: number;
  underruns = 0;

  readonly #clock: Clock;
  readonly #converter: PcmConverter;
  readonly #inputFrameBytes: number;
  readonly #frameBytes: number;
  readonly #inputPerFrame: number;
  readonly #sliceBytes: number;
  readonly #store: ByteRing;
  readonly #scratch: Uint8Array;
  readonly #bridge: FloatBridge;
  readonly #gain: Ramp;
  #volume: number;
  #accepted = 0;
  #sent = 0;
  #played = 0;
  /** Where sending stops for a pause. */
  #limit = Infinity;
  /** Whether the device should be sounding, so that running dry is an underrun. */
  #flowing = false;
  /** When the last frame sent will have been heard. */
  #heardAt = 0;
  #detached = false;
  /** A copy of the converter's pending bytes, for the feeder that takes over. */
  #cutFrame: Uint8Array = new Uint8Array(0);

  constructor(
    port: OutputPort,
    format: AudioFormat,
    latency: number,
    volume: number,
    clock: Clock,
  ) {
    this.port = port;
    this.#clock = clock;
    this.#converter = new PcmConverter(format, port.format);
    this.#inputFrameBytes = bytesPerFrame(format);
    this.#frameBytes = bytesPerFrame(port.format);
    this.#inputPerFrame = format.sampleRate / port.format.sampleRate;
    this.latencyFrames = Math.max(port.periodFrames, Math.floor(this.#framesIn(latency)));
    this.#sliceBytes = Math.ceil(SLICE_FRAMES * this.#inputPerFrame) * this.#inputFrameBytes;
    this.#scratch = new Uint8Array(this.#converter.maxOutputBytes(this.#sliceBytes));
    const storeBytes = this.latencyFrames * this.#frameBytes + 2 * this.#scratch.length;
    this.#store = new ByteRing(new Uint8Array(storeBytes));
    this.#bridge = new FloatBridge(port.format, SLICE_FRAMES);
    this.#gain = new Ramp(this.#volume = volume);
  }

  /** Frames that the device has not yet taken. */
  get waitingFrames(): number {
    return this.#accepted - this.#sent + this.#observe();
  }

  /** Frames that have left the speaker. */
  get playedFrames(): number {
    this.#observe();
    return this.#played;
  }

  get unplayedFrames(): number {
    return this.#accepted - this.playedFrames;
  }

  get paused(): boolean {
    return this.#limit !== Infinity;
  }

  /** Takes as much of `bytes` as the latency allows, and returns how much that is. */
  write(bytes: Uint8Array): number {
    let taken = 0;
    while (taken < bytes.length) {
      const room = this.latencyFrames - this.waitingFrames;
      if (room <= 0) break;
      const fits = Math.ceil(room * this.#inputPerFrame) * this.#inputFrameBytes;
      const size = Math.min(bytes.length - taken, fits, this.#sliceBytes);
      const slice = size === bytes.length ? bytes : bytes.subarray(taken, taken + size);
      this.#accept(this.#scratch.subarray(0, this.#converter.convert(slice, this.#scratch)));
      this.send();
      taken += size;
    }
    const { pendingBytes } = this.#converter;
    if (pendingBytes > 0) {
      const last = bytes.subarray(Math.max(0, taken - pendingBytes), taken);
      this.#cutFrame = Uint8Array.of(...this.#cutFrame, ...last).slice(-pendingBytes);
    }
    return taken;
  }

  /** Takes the converter's tail. Returns the bytes of a last frame that is not whole. */
  finish(): number {
    const { pendingBytes } = this.#converter;
    this.#accept(this.#scratch.subarray(0, this.#converter.flush(this.#scratch)));
    return pendingBytes;
  }

  /** Passes on what was accepted and fits. Returns whether that was all. */
  send(): boolean {
    const end = Math.min(this.#accepted, this.#limit);
    if (end > this.#sent && this.#open) {
      const room = this.latencyFrames - this.#observe();
      if (this.#flowing && this.port.starved) this.underruns++;
      this.#sendTo(Math.min(end, this.#sent + room));
      this.#flowing = !this.paused;
      this.#observe();
    }
    return this.#sent === this.#accepted;
  }

  setVolume(volume: number): void {
    this.#volume = volume;
    if (this.paused) return;
    this.#rewrite((sounding) => {
      this.#gain.moveTo(volume, this.#sent, sounding ? this.#framesIn(VOLUME_RAMP) : 0);
    });
  }

  pause(): void {
    if (this.paused) return;
    this.#flowing = false;
    this.#rewrite((sounding) => {
      const fade = sounding ? this.#fadeFrames() : 0;
      this.#limit = this.#sent + fade;
      if (fade > 0) this.#gain.moveTo(0, this.#sent, fade - 1);
    });
  }

  resume(): void {
    if (!this.paused) return;
    this.#rewrite(() => {
      const faded = this.#gain.at(this.#limit) === 0 && this.#accepted > this.#sent;
      this.#limit = Infinity;
      this.#gain.moveTo(this.#volume, this.#sent, faded ? this.#framesIn(STOP_FADE) : 0);
    });
    this.send();
  }

  /** Drops all that can be dropped. Returns the count of frames that have been or will be heard. */
  clear(): number {
    this.#flowing = false;
    this.#converter.reset();
    this.#rewrite((sounding) => {
      const fade = sounding ? Math.min(this.#fadeFrames(), this.#limit - this.#sent) : 0;
      // Into the copy, so that the gain stays free for what is written next.
      const bytes = this.#scratch.subarray(0, fade * this.#frameBytes);
      this.#store.read(this.#sent * this.#frameBytes, bytes);
      const out = new Ramp(1);
      out.moveTo(0, 0, fade - 1);
      this.#store.write(this.#sent * this.#frameBytes, this.#scale(bytes, out, 0));
      this.#accepted = this.#sent + fade;
      if (this.paused) this.#limit = this.#accepted;
    });
    return this.#accepted;
  }

  /** Keeps its figures, and never touches the port again. */
  detach(): void {
    if (this.#detached) return;
    this.#observe();
    // Nobody saw when it was lost. To skip a moment is better than to repeat what is long past.
    const left = Math.max(0, Math.round(this.#framesIn(this.#heardAt - this.#clock.now())));
    if (!this.#open) this.#played = Math.max(this.#played, this.#sent - left);
    this.#detached = true;
  }

  /** For after the port has closed, which lets the driver play out. */
  playedToTheEnd(): void {
    this.#played = this.#sent;
  }

  /** Goes on from a feeder whose device is gone, with what that had not played. */
  takeOver(old: Feeder): void {
    const oldest = old.#accepted - old.latencyFrames;
    const bytes = new Uint8Array((old.#accepted - Math.max(old.#played, oldest)) * old.#frameBytes);
    old.#store.read(old.#accepted * old.#frameBytes - bytes.length, bytes);
    const converter = new PcmConverter(old.port.format, this.port.format);
    const converted = new Uint8Array(converter.maxOutputBytes(bytes.length));
    let length = converter.convert(bytes, converted);
    length += converter.flush(converted.subarray(length));

    const scale = this.port.format.sampleRate / old.port.format.sampleRate;
    const start = Math.ceil((old.#accepted - bytes.length / old.#frameBytes) * scale);
    this.#accepted = this.#sent = this.#played = start;
    this.#accept(converted.subarray(0, Math.min(length, this.latencyFrames * this.#frameBytes)));
    this.#cutFrame = old.#cutFrame.subarray(0, old.#converter.pendingBytes);
    this.#converter.convert(this.#cutFrame, this.#scratch);
    this.underruns = old.underruns;
    if (old.paused) this.#limit = start;
    this.send();
  }

  get #open(): boolean {
    return !this.#detached && this.port.status === "open";
  }

  #framesIn(duration: number): number {
    return duration * this.port.format.sampleRate / 1000;
  }

  #fadeFrames(): number {
    const most = Math.min(Math.round(this.#framesIn(STOP_FADE)), this.port.periodFrames);
    return Math.min(most, this.#accepted - this.#sent);
  }

  /** Brings `#played` up to date, and returns the length of the port's queue. */
  #observe(): number {
    // A lost device goes on emptying its queue, and nobody hears that.
    if (!this.#open) return this.#sent - this.#played;
    const { queuedFrames, delayFrames, format } = this.port;
    const now = this.#clock.now();
    let held = delayFrames;
    if (queuedFrames > 0) {
      this.#heardAt = now + (queuedFrames + held) * 1000 / format.sampleRate;
    } else {
      held = Math.max(0, Math.min(held, Math.ceil(this.#framesIn(this.#heardAt - now))));
    }
    this.#played = Math.max(this.#played, this.#sent - queuedFrames - held);
    return queuedFrames;
  }

  #accept(bytes: Uint8Array): void {
    this.#store.write(this.#accepted * this.#frameBytes, bytes);
    this.#accepted += bytes.length / this.#frameBytes;
  }

  #sendTo(end: number): void {
    while (this.#sent < end) {
      const frames = Math.min(SLICE_FRAMES, end - this.#sent);
      const bytes = this.#store.view(this.#sent * this.#frameBytes, frames * this.#frameBytes);
      this.port.write(this.#scale(bytes, this.#gain, this.#sent));
      this.#sent += bytes.length / this.#frameBytes;
    }
  }

  #scale(bytes: Uint8Array, gain: Ramp, position: number): Uint8Array {
    if (gain.isUnityFrom(position)) return bytes;
    const samples = this.#bridge.load(bytes);
    gain.apply(samples, this.port.format.channels, position);
    this.#bridge.store(samples, this.#scratch);
    return this.#scratch.subarray(0, bytes.length);
  }

  /** Takes the queue back, lets `change` act from there, and queues it again. */
  #rewrite(change: (sounding: boolean) => void): void {
    const open = this.#open;
    const queued = open ? this.#observe() : 0;
    // What the device has not begun needs no fade, and the next sound starts at its own volume.
    const sounding = (taken: number) => taken > 0 && (queued > 0 || !this.port.starved);
    const refill = (dropped: number) => {
      this.#sent -= dropped;
      change(sounding(this.#sent));
      const room = this.latencyFrames - (dropped > 0 ? 0 : queued);
      this.#sendTo(Math.min(this.#accepted, this.#limit, this.#sent + room));
    };
    if (queued > 0 && this.port.replace) this.port.replace(refill);
    else if (open) refill(0);
    else {
      this.#sent = this.#played;
      change(false);
    }
    this.#observe();
  }
}

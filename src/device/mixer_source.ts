import { checkNumber } from "../core/checks.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { ByteRing } from "./byte_ring.ts";
import { MAX_VOLUME, Ramp, VOLUME_RAMP } from "../dsp/ramp.ts";

/** One sound in a mix. */
export interface MixerSource {
  /** The format of what you write. */
  readonly format: AudioFormat;
  /** Closing resolves when its last sample has sounded; aborting fades it out. It then leaves. */
  readonly writable: WritableStream<PcmChunk>;
  /** A linear gain from 0 to 16. A change takes 10 ms. */
  gain: number;
}

/** The most frames that are converted in one step. */
const SLICE_FRAMES = 1024;

/** A source's stream, and the converted frames that wait to be mixed. */
export class MixerFeed implements MixerSource {
  readonly format: AudioFormat;
  readonly writable: WritableStream<PcmChunk>;
  /** Settled by the mixer. */
  readonly heard: PromiseWithResolvers<void> = Promise.withResolvers();
  /** Nothing more will be added. */
  ended = false;

  readonly #mixFormat: AudioFormat;
  readonly #frameBytes: number;
  readonly #capacity: number;
  readonly #converter: PcmConverter;
  readonly #sliceBytes: number;
  readonly #scratch: Uint8Array;
  readonly #ring: ByteRing;
  readonly #ramp: Ramp;
  readonly #wake: () => void;
  #controller!: WritableStreamDefaultController;
  #gain: number;
  #written = 0;
  #read = 0;
  /** The rest of the write in progress. */
  #pending: { bytes: Uint8Array; placed: PromiseWithResolvers<void> } | undefined;

  /** It holds `capacity` frames of `mixFormat`, and calls `wake` when it has news. */
  constructor(
    format: AudioFormat,
    gain: number,
    mixFormat: AudioFormat,
    capacity: number,
    wake: () => void,
  ) {
    this.format = format;
    this.#mixFormat = mixFormat;
    this.#frameBytes = bytesPerFrame(mixFormat);
    this.#capacity = capacity;
    this.#wake = wake;
    this.#converter = new PcmConverter(format, mixFormat);
    const sliceFrames = Math.ceil(SLICE_FRAMES * format.sampleRate / mixFormat.sampleRate);
    this.#sliceBytes = sliceFrames * bytesPerFrame(format);
    this.#scratch = new Uint8Array(this.#converter.maxOutputBytes(this.#sliceBytes));
    this.#ring = new ByteRing(
      new Uint8Array(capacity * this.#frameBytes + 2 * this.#scratch.length),
    );
    this.#ramp = new Ramp(this.#gain = gain);
    this.heard.promise.catch(() => {});
    this.writable = new WritableStream<PcmChunk>({
      start: (controller) => {
        this.#controller = controller;
        const { signal } = controller;
        signal.addEventListener("abort", () => this.#fadeOut(signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#close(),
    });
  }

  get gain(): number {
    return this.#gain;
  }

  set gain(gain: number) {
    this.#gain = checkNumber("gain", gain, 0, MAX_VOLUME);
    this.#ramp.moveTo(gain, this.#read, this.#read > 0 ? this.#rampFrames : 0);
  }

  get availableFrames(): number {
    return this.#written - this.#read;
  }

  /** Whether some of it has been mixed. */
  get started(): boolean {
    return this.#read > 0;
  }

  /** Moves up to `frames` to the start of `scratch`, with their gain, and returns that part. */
  take(frames: number, scratch: Float32Array): Float32Array {
    const { channels } = this.#mixFormat;
    const count = Math.min(frames, this.availableFrames);
    const samples = scratch.subarray(0, count * channels);
    this.#ring.read(
      this.#read * this.#frameBytes,
      new Uint8Array(scratch.buffer, 0, samples.byteLength),
    );
    this.#ramp.apply(samples, channels, this.#read);
    this.#read += count;
    this.#place();
    return samples;
  }

  /** Refuses further writes. What it was given still plays, unless `reason` is a failure. */
  shut(reason: unknown, failed: boolean): void {
    this.#controller.error(reason);
    if (failed) this.#fadeOut(reason);
    else if (!this.#pending) this.#end();
    else this.#pending.placed.promise.then(() => this.#end(), () => {});
  }

  get #rampFrames(): number {
    return Math.round(VOLUME_RAMP * this.#mixFormat.sampleRate / 1000);
  }

  #write(chunk: PcmChunk): Promise<void> {
    const placed = Promise.withResolvers<void>();
    try {
      this.#pending = { bytes: pcmBytes(chunk, this.format), placed };
    } catch (error) {
      this.#end();
      throw error;
    }
    this.#place();
    this.#wake();
    return placed.promise;
  }

  #place(): void {
    const pending = this.#pending;
    if (!pending) return;
    while (pending.bytes.length > 0 && this.availableFrames < this.#capacity) {
      this.#keep(
        this.#converter.convert(pending.bytes.subarray(0, this.#sliceBytes), this.#scratch),
      );
      pending.bytes = pending.bytes.subarray(this.#sliceBytes);
    }
    if (pending.bytes.length > 0) return;
    this.#pending = undefined;
    pending.placed.resolve();
  }

  #keep(length: number): void {
    this.#ring.write(this.#written * this.#frameBytes, this.#scratch.subarray(0, length));
    this.#written += length / this.#frameBytes;
  }

  #end(): void {
    if (this.ended) return;
    this.ended = true;
    this.#keep(this.#converter.flush(this.#scratch));
    this.#wake();
  }

  async #close(): Promise<void> {
    const { pendingBytes } = this.#converter;
    this.#end();
    await this.heard.promise;
    if (pendingBytes > 0) throw truncatedFrame(pendingBytes, this.format);
  }

  #fadeOut(reason: unknown): void {
    this.ended = true;
    const fade = this.started ? Math.min(this.#rampFrames, this.availableFrames) : 0;
    this.#written = this.#read + fade;
    this.#ramp.moveTo(0, this.#read, fade);
    this.#pending?.placed.reject(reason);
    this.#pending = undefined;
    this.heard.reject(reason);
    this.#wake();
  }
}

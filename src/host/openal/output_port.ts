/** One OpenAL source that streams a queue of buffers. */
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { AL, ALC, deviceInteger, type OpenAl, sourceInteger } from "../../../ffi/openal.ts";
import { AudioError } from "../../core/errors.ts";
import { type AudioFormat, audioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { OutputPort, Port, PortRequest } from "../provider.ts";
import { playTail } from "../tail.ts";

/** OpenAL Soft's default. It does not tell how many it uses. */
const DRIVER_PERIODS = 3;

export class OpenAlOutputPort implements OutputPort {
  readonly format: AudioFormat;
  readonly periodFrames: number;
  readonly capacityFrames = Infinity;
  readonly #al: OpenAl;
  readonly #device: Deno.PointerObject;
  readonly #context: Deno.PointerObject;
  readonly #source: number;
  readonly #id = new Uint32Array(1);
  readonly #spare: number[] = [];
  /** The length of each buffer that the source holds, oldest first. */
  readonly #lengths: number[] = [];
  #heldFrames = 0;

  /** Takes over `device`, unless it throws. */
  constructor(al: OpenAl, device: Deno.PointerObject, request: PortRequest) {
    const refresh = request.periodFrames
      ? request.format.sampleRate / request.periodFrames
      : 1000 / request.period;
    const attributes = [ALC.REFRESH, refresh, ALC.HRTF_SOFT, 0, ALC.OUTPUT_LIMITER_SOFT, 0, 0];
    const context = al.alcCreateContext(device, Int32Array.from(attributes));
    if (context === null) {
      throw new AudioError("device-failed", "OpenAL could not start the output. Name another.");
    }
    this.#al = al;
    this.#device = device;
    this.#context = context;
    const sampleRate = deviceInteger(al, device, ALC.FREQUENCY);
    const channels = request.format.channels > 2 ? 6 : 2;
    this.format = audioFormat({ sampleRate, channels, sampleFormat: "f32" });
    // The refresh rate is reported rounded down, and periods are multiples of four frames.
    this.periodFrames = Math.floor(sampleRate / deviceInteger(al, device, ALC.REFRESH) / 4) * 4;
    this.#source = this.#inContext(() => {
      al.alGenSources(1, this.#id);
      // Stereo goes straight to its speakers. 5.1 is left to OpenAL, which knows how many there are.
      if (channels === 2) al.alSourcei(this.#id[0], AL.DIRECT_CHANNELS_SOFT, 1);
      return this.#id[0];
    });
    handleOpened();
  }

  get delayFrames(): number {
    return DRIVER_PERIODS * this.periodFrames;
  }

  get status(): Port["status"] {
    return deviceInteger(this.#al, this.#device, ALC.CONNECTED) ? "open" : "lost";
  }

  get queuedFrames(): number {
    return this.#inContext(() => {
      const offset = this.#ask(AL.SAMPLE_OFFSET);
      return this.#ask(AL.SOURCE_STATE) === AL.STOPPED ? 0 : this.#heldFrames - offset;
    });
  }

  get starved(): boolean {
    return this.#inContext(() => this.#ask(AL.SOURCE_STATE) !== AL.PLAYING);
  }

  write(bytes: Uint8Array): void {
    const al = this.#al;
    const { channels, sampleRate } = this.format;
    this.#inContext(() => {
      this.#reclaim(this.#ask(AL.BUFFERS_PROCESSED));
      if (this.#spare.length > 0) this.#id[0] = this.#spare.pop()!;
      else al.alGenBuffers(1, this.#id);
      const kind = channels === 2 ? AL.FORMAT_STEREO_FLOAT32 : AL.FORMAT_51CHN32;
      al.alBufferData(
        this.#id[0],
        kind,
        bytes as Uint8Array<ArrayBuffer>,
        bytes.length,
        sampleRate,
      );
      al.alSourceQueueBuffers(this.#source, 1, this.#id);
      const frames = bytes.length / bytesPerFrame(this.format);
      this.#lengths.push(frames);
      this.#heldFrames += frames;
      if (this.#ask(AL.SOURCE_STATE) === AL.PLAYING) return;
      // A source that ran dry starts again from its first buffer, played or not.
      this.#reclaim(this.#lengths.length - 1);
      al.alSourcePlay(this.#source);
    });
  }

  replace(refill: (droppedFrames: number) => void): void {
    this.#inContext(() => {
      this.#al.alSourcePause(this.#source);
      const dropped = this.queuedFrames;
      this.#al.alSourceStop(this.#source);
      this.#reclaim(this.#lengths.length);
      refill(dropped);
    });
  }

  async close(): Promise<void> {
    const al = this.#al;
    if (this.#spare.length + this.#lengths.length > 0) await playTail(this);
    this.#inContext(() => {
      al.alSourceStop(this.#source);
      this.#reclaim(this.#lengths.length);
      al.alDeleteSources(1, Uint32Array.of(this.#source));
      al.alDeleteBuffers(this.#spare.length, Uint32Array.from(this.#spare));
    });
    al.alcDestroyContext(this.#context);
    await al.alcCloseDevice(this.#device);
    handleClosed();
  }

  #ask(name: number): number {
    return sourceInteger(this.#al, this.#source, name);
  }

  #reclaim(buffers: number): void {
    for (const frames of this.#lengths.splice(0, buffers)) {
      this.#al.alSourceUnqueueBuffers(this.#source, 1, this.#id);
      this.#spare.push(this.#id[0]);
      this.#heldFrames -= frames;
    }
  }

  /** Leaves the thread's context as it was, for a game that uses OpenAL too. */
  #inContext<T>(work: () => T): T {
    const before = this.#al.alcGetThreadContext();
    this.#al.alcSetThreadContext(this.#context);
    try {
      return work();
    } finally {
      this.#al.alcSetThreadContext(before);
    }
  }
}

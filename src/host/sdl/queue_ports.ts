/** `SDL_QueueAudio` and `SDL_DequeueAudio`. */
import { AudioError } from "../../core/errors.ts";
import type { InputPort, OutputPort } from "../provider.ts";
import { quietByte } from "../../pcm/silence.ts";
import { playTail } from "../tail.ts";
import { SdlPort } from "./port.ts";
import { sdlError } from "./subsystem.ts";

export class SdlOutputPort extends SdlPort implements OutputPort {
  readonly capacityFrames = Infinity;
  #used = false;
  /** What is queued beyond a whole number of periods. */
  #oddFrames = 0;
  /** When the device will have asked for a period that is not there, unless more is written. */
  #dryAt = 0;

  get queuedFrames(): number {
    // sdl2-compat counts parts of frames once SDL3 has moved the port to a card of another rate.
    const frames = Math.floor(this.sdl.SDL_GetQueuedAudioSize(this.id) / this.frameBytes);
    if (frames > 0) {
      this.#oddFrames = frames % this.periodFrames;
      const left = (frames + this.periodFrames) * 1000 / this.format.sampleRate;
      this.#dryAt = performance.now() + left;
    }
    return frames;
  }

  /**
   * SDL does not report underruns, and an empty queue is none yet. It is one if the last period
   * was short, or if the next one is overdue.
   */
  get starved(): boolean {
    return this.queuedFrames === 0 && (this.#oddFrames > 0 || performance.now() > this.#dryAt);
  }

  write(bytes: Uint8Array): void {
    this.#used = true;
    if (this.sdl.SDL_QueueAudio(this.id, bytes as Uint8Array<ArrayBuffer>, bytes.length) === 0) {
      return;
    }
    if (this.status !== "open") return;
    throw new AudioError("device-failed", `SDL2 refused audio (${sdlError(this.sdl)}).`);
  }

  replace(refill: (droppedFrames: number) => void): void {
    // The lock is recursive, and the queue calls take the same one.
    this.sdl.SDL_LockAudioDevice(this.id);
    this.locked = true;
    try {
      const dropped = this.queuedFrames;
      this.sdl.SDL_ClearQueuedAudio(this.id);
      refill(dropped);
    } finally {
      this.locked = false;
      this.sdl.SDL_UnlockAudioDevice(this.id);
    }
  }

  override async close(): Promise<void> {
    if (this.#used) await playTail(this);
    await super.close();
  }
}

export class SdlInputPort extends SdlPort implements InputPort {
  get queuedFrames(): number {
    return Math.floor(this.sdl.SDL_GetQueuedAudioSize(this.id) / this.frameBytes);
  }

  read(bytes: Uint8Array): void {
    const got = this.sdl.SDL_DequeueAudio(this.id, bytes as Uint8Array<ArrayBuffer>, bytes.length);
    if (got === bytes.length) return;
    // sdl2-compat counts too much once SDL3 has moved the port to a card of a larger format.
    bytes.fill(quietByte(this.format), got);
    if (this.status === "open") this.state = "reset";
  }
}

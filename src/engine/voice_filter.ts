/** Voice processing for a microphone. It is loaded only for one that asks for it. */
import type { Port } from "../host/provider.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { BLOCK_DURATION } from "../voice/blocks.ts";
import { loadStages, VoiceChain, type VoiceStages, workRate } from "../voice/voice_chain.ts";
import type { Room } from "./echo/room.ts";
import { RoomReference } from "./echo/room_reference.ts";

export { loadStages };

/** Takes a microphone's sound through a chain whose reference is all that the room plays. */
export class VoiceFilter {
  /** What it takes. */
  readonly format: AudioFormat;
  readonly blockDuration: number = BLOCK_DURATION;
  readonly #chain: VoiceChain;
  readonly #reference: RoomReference | undefined;
  /** When the frame after the last that was pushed will have been in the air. */
  #nextCapturedAt = 0;

  constructor(
    stages: VoiceStages,
    room: Room,
    port: Port,
    to: AudioFormat,
    take: (pcm: Uint8Array, capturedAt: number) => void,
  ) {
    const rate = workRate(stages, port.format.sampleRate, to.sampleRate);
    const period = port.periodFrames * 1000 / port.format.sampleRate;
    this.#reference = stages.aec3 && new RoomReference(room, rate, period);
    this.#chain = new VoiceChain(stages, rate, to, this.#reference, (pcm) => {
      take(pcm, this.#nextCapturedAt - this.delay - BLOCK_DURATION);
    });
    this.format = this.#chain.format;
  }

  /** Milliseconds of sound that have gone in and not come out. */
  get delay(): number {
    return this.#duration(this.#chain.heldFrames) + this.#chain.outputDelay;
  }

  /** The first frame was in the air at `capturedAt`, and came from the device at `arrivedAt`. */
  push(pcm: Uint8Array, capturedAt: number, arrivedAt: number, now: number): void {
    this.#nextCapturedAt = capturedAt + this.#duration(pcm.length / 4);
    this.#reference?.arrive(pcm.length / 4, arrivedAt, now);
    this.#chain.push(pcm);
  }

  /** Leaves what it holds out of the output, and so many frames more. */
  discard(moreFrames: number): void {
    this.#chain.discard(moreFrames);
  }

  /** Hands on what it holds. Nothing may follow. */
  flush(): void {
    this.#chain.flush();
  }

  #duration(frames: number): number {
    return frames * 1000 / this.format.sampleRate;
  }
}

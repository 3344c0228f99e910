/** Voice processing for a microphone. It is loaded only for one that asks for it. */
import type { Port } from "../host/provider.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { BLOCK_DURATION, monoFloats } from "../voice/blocks.ts";
import { VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import { loadStages, VoiceChain, type VoiceStages, workRate } from "../voice/voice_chain.ts";
import { FRAMES_PER_MS, LANE_RATE, Room } from "./echo/room.ts";
import { RoomReference } from "./echo/room_reference.ts";

/**
 * Enough blocks to run all of a filter, including a search for the echo and a move of the
 * reference. With fewer, those would first run during a call, slowly enough to cause a dropout.
 */
const REHEARSAL_BLOCKS = 30;

/** The sets of stages that this thread has rehearsed. */
const rehearsed = new Set<string>();

/**
 * Loads the stages, and has them process some made-up sound. Code that runs for the first time is
 * fifty times as slow, which would be a dropout at the start of a call and at its first word.
 */
export async function prepareStages(options: VoiceOptions): Promise<VoiceStages> {
  const stages = await loadStages(options);
  const name = VOICE_KEYS.filter((key) => options[key]).join();
  if (!rehearsed.has(name)) rehearse(stages);
  rehearsed.add(name);
  return stages;
}

function rehearse(stages: VoiceStages): void {
  const format = monoFloats(LANE_RATE);
  const periodFrames = BLOCK_DURATION * FRAMES_PER_MS;
  const played = new Int16Array(REHEARSAL_BLOCKS * periodFrames)
    .map(() => 8000 * (Math.random() - 0.5));
  const heard = new Uint8Array(new Float32Array(played).map((sample) => sample / 65536).buffer);
  const room = new Room();
  room.listen();
  room.lanes[0].samples.set(played);
  room.lanes[0].end = played.length;
  const filter = new VoiceFilter(stages, room, { format, periodFrames }, format, () => {});
  filter.push(heard, 0, 0, 0);
}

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
    port: Pick<Port, "format" | "periodFrames">,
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

/**
 * What the process plays, in memory that all its threads share, for microphones that cancel its
 * echo. Each speaker writes to a lane of its own, and only while such a microphone listens.
 */
import type { AudioProvider } from "../../host/provider.ts";

/** A lane holds one channel of 16 bits at this rate. */
export const LANE_RATE = 48000;
export const FRAMES_PER_MS = LANE_RATE / 1000;
/**
 * 21 seconds: ten that a queue is written ahead, and ten that a microphone's reader may be late. A
 * shorter ring would overwrite sound before its echo had been cancelled.
 */
export const LANE_FRAMES = 2 ** 20;
/** The most speakers that are cancelled at once. A lane takes up memory only once it is used. */
const LANES = 16;

const LISTENERS = 0;
const HEADER_BYTES = 64;
const LANE_BYTES = HEADER_BYTES + 2 * LANE_FRAMES;

/**
 * One speaker's sound, with its pauses as silence, in a ring. Positions count frames and never
 * wrap. A speaker that closes leaves its sound there, and the next one goes on after it.
 */
export class Lane {
  readonly samples: Int16Array;
  readonly #owned: Int32Array;
  readonly #fields: Float64Array;

  constructor(memory: SharedArrayBuffer, offset: number) {
    this.#owned = new Int32Array(memory, offset, 1);
    this.#fields = new Float64Array(memory, offset + 8, 4);
    this.samples = new Int16Array(memory, offset + HEADER_BYTES, LANE_FRAMES);
  }

  /** The room's time at which position 0 would have been played. It is known only roughly. */
  get origin(): number {
    return this.#fields[0];
  }

  set origin(time: number) {
    this.#fields[0] = time;
  }

  /** What the ring has from before this position is stale. */
  get start(): number {
    return this.#fields[1];
  }

  set start(position: number) {
    this.#fields[1] = position;
  }

  /** Where the latest run begins. A run is sound that the device has played with no break. */
  get runStart(): number {
    return this.#fields[2];
  }

  set runStart(position: number) {
    this.#fields[2] = position;
  }

  /**
   * The position after the last frame written. The atomic operations here and in the setter are
   * memory fences. Without them, another thread could see the new end before the samples.
   */
  get end(): number {
    const end = this.#fields[3];
    Atomics.load(this.#owned, 0);
    return end;
  }

  set end(position: number) {
    Atomics.or(this.#owned, 0, 0);
    this.#fields[3] = position;
  }

  claim(): boolean {
    return Atomics.compareExchange(this.#owned, 0, 0, 1) === 0;
  }

  release(): void {
    Atomics.store(this.#owned, 0, 0);
  }
}

/** What a Worker needs to join the room of the thread that starts it. */
export interface RoomKey {
  readonly memory: SharedArrayBuffer;
  /** The date at the room's time 0. Each thread's `performance.now` counts from its own start. */
  readonly epoch: number;
}

/** Speakers and the microphones that can hear them, as one thread sees them. */
export class Room {
  /** This thread's speakers, which can be told at once that a microphone listens. */
  readonly speakers: Set<{ follow(): void }> = new Set();
  lanes: readonly Lane[] = [];
  /** Add it to this thread's time to get the room's. */
  timeShift = 0;
  #cells: Int32Array<SharedArrayBuffer> | undefined;

  get hasListeners(): boolean {
    return this.#cells !== undefined && Atomics.load(this.#cells, LISTENERS) > 0;
  }

  /** Has the speakers write to their lanes, until the result is called. */
  listen(): () => void {
    const cells = this.#open();
    Atomics.add(cells, LISTENERS, 1);
    for (const speaker of this.speakers) speaker.follow();
    let listeners = 1;
    return () => {
      Atomics.sub(cells, LISTENERS, listeners);
      listeners = 0;
    };
  }

  /** A Worker that blocks gets no messages, so the memory must exist before anybody listens. */
  key(): RoomKey {
    return { memory: this.#open().buffer, epoch: Date.now() - performance.now() - this.timeShift };
  }

  join({ memory, epoch }: RoomKey): void {
    this.timeShift = Date.now() - performance.now() - epoch;
    this.#open(memory);
  }

  #open(given?: SharedArrayBuffer): Int32Array<SharedArrayBuffer> {
    if (this.#cells) return this.#cells;
    const memory = given ?? new SharedArrayBuffer(HEADER_BYTES + LANES * LANE_BYTES);
    const lane = (_: unknown, index: number) => new Lane(memory, HEADER_BYTES + index * LANE_BYTES);
    this.lanes = Array.from({ length: LANES }, lane);
    return this.#cells = new Int32Array(memory, 0, 1);
  }
}

const realRoom = new Room();
const rooms = new WeakMap<AudioProvider, Room>();

/**
 * All real devices share one room. A provider with a clock of its own is no real device and gets
 * its own room, or a microphone would try to cancel sound that was never in the air.
 */
export function roomOf(provider?: AudioProvider): Room {
  if (!provider?.clock) return realRoom;
  if (!rooms.has(provider)) rooms.set(provider, new Room());
  return rooms.get(provider)!;
}

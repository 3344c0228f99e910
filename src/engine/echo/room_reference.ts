import { BLOCK_DURATION, monoFloats } from "../../voice/blocks.ts";
import type { EchoReference } from "../../voice/echo_canceller.ts";
import { FINDER_RATE } from "../../voice/echo_finder.ts";
import { PlayedQueue } from "../../voice/played_queue.ts";
import { EchoPath, LaneReader } from "./lane_reader.ts";
import { OriginClock } from "./origin_clock.ts";
import { FRAMES_PER_MS, LANE_RATE, type Room } from "./room.ts";

/** The sum of all that a room's speakers play, in step with one microphone. */
export class RoomReference implements EchoReference {
  moved = false;
  unsure = false;
  /**
   * AEC3 fails on an echo that comes less than 2.5 ms after its reference. A call writes its sound
   * just in time, and on a card with no delay of its own, such as a loopback, the echo comes at once.
   */
  readonly headStart = 3;

  readonly #room: Room;
  readonly #rate: number;
  readonly #path: EchoPath;
  readonly #readers: readonly LaneReader[];
  readonly #origins = new OriginClock();
  readonly #sum = new Float32Array(BLOCK_DURATION * FRAMES_PER_MS);
  readonly #played: PlayedQueue;
  #arrivedFrames = 0;
  #blocks = 0;

  /** `rate` is the canceller's, and `period` the microphone's in milliseconds. */
  constructor(room: Room, rate: number, period: number) {
    this.#room = room;
    this.#rate = rate;
    this.#played = new PlayedQueue(monoFloats(LANE_RATE), rate);
    // A card with no delay hands over a whole period the moment that it starts.
    this.#path = new EchoPath(period, this.#played.padForResampler());
    this.#readers = room.lanes.map((lane) => new LaneReader(lane, this.#path));
  }

  /** Notes that the microphone has given `frames` more, of which the first came at `arrivedAt`. */
  arrive(frames: number, arrivedAt: number, now: number): void {
    this.#origins.observe(arrivedAt - this.#arrivedFrames * 1000 / this.#rate, now);
    this.#arrivedFrames += frames;
  }

  read(played: Float32Array, heard: Float32Array): void {
    const time = this.#origins.origin + this.#room.timeShift + this.#blocks++ * BLOCK_DURATION;
    this.#path.finder.hear(heard, this.#rate / FINDER_RATE);
    this.#sum.fill(0);
    this.moved = this.unsure = false;
    for (let i = 0; i < this.#readers.length; i++) {
      const reader = this.#readers[i];
      reader.read(this.#sum, time);
      this.moved ||= reader.moved;
      this.unsure ||= reader.unsure;
    }
    this.#played.add(this.#sum);
    this.#played.read(played);
  }
}

import { Block } from "../../core/block.ts";
import type { Port } from "../../host/provider.ts";
import { PcmConverter } from "../../pcm/converter.ts";
import { bytesPerFrame } from "../../pcm/format.ts";
import { OriginClock } from "./origin_clock.ts";
import { FRAMES_PER_MS, type Lane, LANE_FRAMES, LANE_RATE, type Room } from "./room.ts";

const LANE_FORMAT = { sampleRate: LANE_RATE, channels: 1, sampleFormat: "s16" } as const;
/**
 * So many milliseconds of the delay that a driver reports are ignored, and left for the echo search
 * to find. If the driver overstated it, the echo would come before its reference, where it cannot
 * be cancelled.
 */
const UNCOUNTED_DELAY = 100;

/** Copies what goes to one port into a lane of the room, while a microphone there listens. */
export class SpeakerTap {
  readonly #port: Port;
  readonly #room: Room;
  readonly #unheard: () => Uint8Array;
  readonly #framesPerMs: number;
  readonly #origins = new OriginClock();
  readonly #converted = new Block();
  #samples = new Int16Array(0);
  #converter: PcmConverter | undefined;
  #lane: Lane | undefined;
  /** The port's frames in this run, or -1 between runs. */
  #runFrames = -1;
  /** When the device will have taken all that was written. */
  #takenAt = 0;
  #isClosed = false;

  /** `unheard` gives the end of what the port has been sent, for a microphone that comes late. */
  constructor(port: Port, room: Room, unheard: () => Uint8Array) {
    this.#port = port;
    this.#room = room;
    this.#unheard = unheard;
    this.#framesPerMs = port.format.sampleRate / 1000;
    this.#room.speakers.add(this);
  }

  /** Takes a lane if a microphone has begun to listen, and gives it up if none does any more. */
  follow(): void {
    if (this.#isClosed || !this.#room.hasListeners) return this.#release();
    if (this.#lane) return;
    this.#lane = this.#room.lanes.find((lane) => lane.claim());
    if (!this.#lane) return;
    this.#converter ??= new PcmConverter(this.#port.format, LANE_FORMAT);
    const bytes = this.#unheard();
    const frames = bytes.length / bytesPerFrame(this.#port.format);
    if (frames > 0) this.write(bytes, this.#takenAt - frames / this.#framesPerMs);
  }

  /** Notes that so many frames wait in the port's queue. */
  observe(now: number, queuedFrames: number): void {
    this.#takenAt = now + queuedFrames / this.#framesPerMs;
    this.follow();
    if (!this.#lane || this.#runFrames < 0 || queuedFrames === 0) return;
    // A device that has been idle can take seconds to start, and until then nothing is known.
    if (queuedFrames >= this.#runFrames) this.#origins.reset();
    this.#place(this.#lane, this.#lane.end, this.#takenAt, now);
  }

  /** Appends what the port is given. `takenAt` is the soonest that the device can start on it. */
  write(bytes: Uint8Array, takenAt: number): void {
    const lane = this.#lane;
    const portFrames = bytes.length / bytesPerFrame(this.#port.format);
    this.#takenAt = takenAt + portFrames / this.#framesPerMs;
    if (!lane) return;
    if (this.#runFrames < 0) this.#startRun(lane, takenAt);
    this.#runFrames += portFrames;

    const room = this.#converted.reserve(this.#converter!.maxOutputBytes(bytes.length)).bytes;
    if (this.#samples.buffer !== room.buffer) this.#samples = new Int16Array(room.buffer);
    const frames = this.#converter!.convert(bytes, room) / 2;
    const { samples, end } = lane;
    const at = end % LANE_FRAMES;
    for (let i = 0; i < frames; i++) samples[(at + i) & (LANE_FRAMES - 1)] = this.#samples[i];
    lane.end = end + frames;
  }

  /** Appends the period that a device has just called for. */
  serve(period: Uint8Array, now: number): void {
    this.follow();
    if (this.#lane && this.#runFrames >= 0) this.#place(this.#lane, this.#lane.end, now, now);
    this.write(period, now);
  }

  /** Forgets the last `frames`, which the port has given back. */
  rewind(frames: number): void {
    const lane = this.#lane;
    this.#takenAt -= frames / this.#framesPerMs;
    if (!lane || frames === 0 || this.#runFrames < 0) return;
    this.#runFrames = Math.max(0, this.#runFrames - frames);
    this.#converter!.reset();
    lane.end = lane.runStart + Math.round(this.#runFrames / this.#framesPerMs * FRAMES_PER_MS);
  }

  /** The device has played silence of its own, for a time that nobody has counted. */
  endRun(): void {
    this.#runFrames = -1;
  }

  close(): void {
    this.#isClosed = true;
    this.#release();
    this.#room.speakers.delete(this);
  }

  #release(): void {
    this.#lane?.release();
    this.#lane = undefined;
    this.endRun();
  }

  #roomTime(takenAt: number): number {
    const delay = this.#port.delayFrames / this.#framesPerMs;
    return takenAt + this.#room.timeShift + Math.max(0, delay - UNCOUNTED_DELAY);
  }

  #place(lane: Lane, position: number, takenAt: number, now: number): void {
    this.#origins.observe(this.#roomTime(takenAt) - position / FRAMES_PER_MS, now);
    lane.origin = this.#origins.origin;
  }

  #startRun(lane: Lane, takenAt: number): void {
    const { samples, end } = lane;
    const time = this.#roomTime(takenAt);
    // What an earlier speaker left may reach past that time, if nobody listened when it stopped.
    const position = Math.max(end, Math.round((time - lane.origin) * FRAMES_PER_MS));
    // A short pause is written as silence. A long one only moves `start`, since clearing much of
    // the ring in one turn could make the speaker late.
    if (end === 0 || position - end > LANE_FRAMES / 2) lane.start = position;
    else for (let at = end; at < position; at++) samples[at & (LANE_FRAMES - 1)] = 0;
    lane.origin = time - position / FRAMES_PER_MS;
    lane.runStart = position;
    lane.end = position;
    this.#origins.reset();
    this.#converter!.reset();
    this.#runFrames = 0;
  }
}

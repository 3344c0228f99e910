import type { AudioError } from "../core/errors.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import { bytesPerFrame } from "../pcm/format.ts";
import { silence } from "../pcm/silence.ts";
import type { SendChain } from "./send_chain.ts";
import { PAUSE_MS, SendSchedule } from "./send_schedule.ts";

/**
 * Milliseconds by which a source may be late, once all that it wrote has had its time. Without
 * them, one that writes long pieces just in time would get silence between two of them.
 */
const GRACE_MS = 20;

/**
 * Sends PCM that is written ahead through a `SendChain` in real time. When the source pauses, the
 * sound that fills no packet and the sound inside the encoder are brought out with silence.
 */
export class PacedSender {
  /** Milliseconds of that silence so far, which the chain's `duration` includes. */
  padding = 0;

  readonly #chain: SendChain;
  readonly #schedule = new SendSchedule();
  readonly #frameBytes: number;
  readonly #bytesPerMs: number;
  /** About a millisecond. */
  readonly #silence: Uint8Array;
  #now = 0;
  #inputBytes = 0;
  #encodedMs = 0;
  #droppedMs = 0;
  /** When the source last wrote, or `NaN` if all of that is in packets. */
  #wroteAt = NaN;

  constructor(chain: SendChain) {
    const { format } = chain.packetizer;
    this.#chain = chain;
    this.#frameBytes = bytesPerFrame(format);
    this.#bytesPerMs = this.#frameBytes * format.sampleRate / 1000;
    this.#silence = silence(format, Math.ceil(format.sampleRate / 1000));
  }

  /** Whether no packet waits for its time. */
  get drained(): boolean {
    return this.#schedule.nextDue === Infinity;
  }

  /** Milliseconds that were written and are not yet sent. */
  get buffered(): number {
    const written = this.#inputBytes / this.#bytesPerMs;
    return Math.max(0, written - this.#droppedMs - this.#chain.duration);
  }

  /** Takes PCM that is cut anywhere, and keeps no reference to it. */
  write(pcm: Uint8Array, now: number): void {
    if (pcm.length === 0) return;
    this.#now = this.#wroteAt = now;
    this.#encode(pcm);
  }

  /** Sends what is due, and returns the milliseconds until more is. */
  turn(now: number): number {
    const schedule = this.#schedule;
    this.#now = now;
    if (now >= this.#tailDue) this.#flush();
    schedule.release(now, this.#send);
    return Math.min(schedule.nextDue, this.#tailDue) - now;
  }

  /** Drops all that is not yet sent, as when a speaker is interrupted. */
  clear(now: number): void {
    this.#now = now;
    if (this.#holdsTail) this.#flush();
    this.#schedule.clear();
    this.#schedule.endUtterance();
    this.#droppedMs = this.#encodedMs - this.#chain.duration;
  }

  /** Ends the input. Returns the error to report once it is `drained`, if the PCM was cut short. */
  finish(now: number): AudioError | undefined {
    this.#now = now;
    const allIsOut = this.padding > 0 && Number.isNaN(this.#wroteAt);
    this.#wroteAt = NaN;
    return this.#chain.finish(allIsOut ? () => {} : this.#hold);
  }

  /** Silence cannot follow a part of a frame, so that has to wait for its rest. */
  get #holdsTail(): boolean {
    return !Number.isNaN(this.#wroteAt) && this.#inputBytes % this.#frameBytes === 0;
  }

  get #tailDue(): number {
    if (!this.#holdsTail || !this.drained) return Infinity;
    const heldMs = this.#inputBytes / this.#bytesPerMs - this.#encodedMs;
    const { sentUntil } = this.#schedule;
    const runsOutAt = Number.isNaN(sentUntil) ? this.#wroteAt : sentUntil + heldMs;
    return Math.max(this.#wroteAt + PAUSE_MS, runsOutAt + GRACE_MS);
  }

  #flush(): void {
    const { packetizer } = this.#chain;
    const lookaheadMs = "preSkip" in packetizer ? packetizer.preSkip / TICKS_PER_MS : 0;
    const end = this.#inputBytes / this.#bytesPerMs + lookaheadMs;
    while (this.#encodedMs < end) {
      this.#encode(this.#silence);
      this.padding += this.#silence.length / this.#bytesPerMs;
    }
    this.#wroteAt = NaN;
    this.#schedule.endUtterance();
  }

  #encode(pcm: Uint8Array): void {
    this.#inputBytes += pcm.length;
    this.#chain.packetizer.push(pcm, this.#hold);
  }

  readonly #hold = (packet: Uint8Array, ticks: number): void => {
    this.#encodedMs += ticks / TICKS_PER_MS;
    this.#schedule.add(packet.slice(), ticks, this.#now);
  };

  readonly #send = (packet: Uint8Array, ticks: number, pauseTicks: number): void =>
    this.#chain.sendPacket(packet, ticks, pauseTicks, this.#now);
}

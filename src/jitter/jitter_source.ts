import type { Block } from "../core/block.ts";
import type { Source, Turn } from "../dsp/source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { DelayEstimator } from "./delay_estimator.ts";
import { DriftCorrector } from "./drift_corrector.ts";
import { DriftEstimator } from "./drift_estimator.ts";
import { type LiveCodec, type LiveDecoder, OPUS } from "./live_codec.ts";
import { OutputClock } from "./output_clock.ts";
import { Pacer } from "./pacer.ts";
import { type PacketPosition, PacketQueue } from "./packet_queue.ts";
import { emptyStats, type StreamStats } from "./stats.ts";
import { StreamDecoder } from "./stream_decoder.ts";
import { TICKS_PER_MS } from "./ticks.ts";

const EK = +(Deno.env.get("EK") ?? 0);
/** Decisions are made at least this often. */
const SLICE_MS = 10;
/** Kept in hand beyond the measured spread: a share of the packet's length and of the spread. */
const PACKET_MARGIN = 0.15;
const SPREAD_MARGIN = 0.08;
const MIN_MARGIN_MS = 0.5;
const MAX_SPREAD_MARGIN_MS = 25;
/** After a gap this long, playing starts afresh at the target and does not hurry back. */
const LONG_GAP_TICKS = 200 * TICKS_PER_MS;
/**
 * How much a device gets ahead of time beyond its reserve. Sound that has been handed over cannot
 * be slowed down, so a buffer that gave away all it has could not bridge a stall.
 */
const HANDOVER_MS = 10;
/** How much earlier than its target a packet may come, and still be handed over at once. */
const EARLY_MS = 5;

/**
 * The jitter buffer. A device that asks for each period gets it filled. A device that takes sound
 * as it arrives gets what has come, and what it holds counts as part of the buffer: the delay is
 * measured to the moment at which the device needs a frame, not to when it was handed over.
 */
export class JitterSource implements Source {
  readonly format: AudioFormat;

  readonly #stats = emptyStats();
  readonly #queue = new PacketQueue(this.#stats);
  readonly #clock = new OutputClock();
  readonly #network: DelayEstimator;
  readonly #drift = new DriftEstimator();
  readonly #decoder: StreamDecoder;
  readonly #corrector: DriftCorrector;
  readonly #pacer: Pacer;
  readonly #latency: number;
  readonly #minDelay: number;
  readonly #framesPerMs: number;
  /** That of the last turn. */
  #reserve = 0;

  /** The decoder must give `f32`, and stays the caller's to close. */
  constructor(decoder: LiveDecoder, latency: number, minDelay = 0) {
    const { channels, sampleRate } = this.format = decoder.format;
    this.#latency = latency;
    this.#minDelay = minDelay;
    this.#network = new DelayEstimator(latency, minDelay);
    this.#framesPerMs = sampleRate / 1000;
    this.#decoder = new StreamDecoder(decoder, this.#queue, this.#stats);
    this.#corrector = new DriftCorrector(this.#decoder.audio, channels, sampleRate);
    this.#pacer = new Pacer(this.#decoder, this.#queue, this.#corrector, this.#stats, sampleRate);
  }

  get stats(): StreamStats {
    return { ...this.#stats, drift: this.#drift.drift * 1e6 };
  }

  /** For a transport that has more to tell or to ask about the sender's numbers. */
  get queue(): PacketQueue {
    return this.#queue;
  }

  /** Milliseconds of received audio that have not been read. */
  get buffered(): number {
    const decoded = this.#decoder.filledTicks > 0 ? 0 : this.#decoder.audio.pending;
    return this.#queue.queuedTicks / TICKS_PER_MS + decoded / this.#framesPerMs;
  }

  get flowing(): boolean {
    return this.#decoder.filledTicks === 0 && this.#queue.lastTicks > 0;
  }

  push(
    packet: Uint8Array,
    arrivalTime: number,
    position?: PacketPosition,
    codec: LiveCodec = OPUS,
  ): void {
    const queue = this.#queue;
    const { sequencer } = queue;
    const { missing } = sequencer;
    const placement = queue.add(packet, arrivalTime, position, codec);
    if (placement === "duplicate" || placement === "stray") return;
    this.#clock.arrive(arrivalTime);
    // A packet that is late with a late pull did no harm. A device that runs by itself ran dry,
    // but more delay only helps against that as far as the device can be given sound in advance.
    const avoidable = this.#reserve > 0 ? HANDOVER_MS : 0;
    const excused = Math.max(0, this.#clock.overdue(arrivalTime) - avoidable);
    if (placement !== "newest") return this.#network.observeStraggler(queue.transit - excused);
    this.#network.observe(queue.transit, arrivalTime, excused);
    this.#drift.observe(queue.transit - this.#clock.driftOffset, arrivalTime);
    const packetMs = this.#network.packetMs = (sequencer.end - sequencer.start) / TICKS_PER_MS;
    // To the buffer, FEC is the packet before this one arriving one packet late.
    if (sequencer.missing > missing && codec.hasFec(packet)) {
      this.#network.observeStraggler(queue.transit + packetMs);
    }
    const room = Math.max(this.#latency, packetMs) + this.#lead + this.#leastMargin + packetMs;
    const decodedMs = this.#decoder.audio.pending / this.#framesPerMs;
    while (queue.queuedTicks / TICKS_PER_MS > Math.max(room - decodedMs, packetMs)) queue.drop();
  }

  read(out: Block, frames: number, turn: Turn): number {
    const perMs = this.#framesPerMs;
    const { urgent } = turn;
    const isPull = (this.#reserve = turn.reserve) === 0;
    if (isPull) this.#clock.notePeriod(frames / perMs);
    const start = this.#clock.next(turn.dueAt);
    const now = isPull ? start : turn.now;
    const target = this.#targetDelay;
    // A packet that is a little early goes in one piece, since each piece costs a turn.
    const { packetMs } = this.#network;
    const furthest = turn.reserve + HANDOVER_MS + Math.min(packetMs, 1.5 * HANDOVER_MS);
    const horizon = Math.min(target + packetMs + EARLY_MS, furthest);
    const most = urgent ? frames : Math.min(frames, Math.ceil((now + horizon - start) * perMs));
    let at = 0;
    while (at < most) {
      const time = start + at / perMs;
      this.#dropStale(time);
      let count = this.#supply(Math.min(most - at, SLICE_MS * perMs), time, target, urgent);
      if (count > 0 && this.#decoder.filledTicks === 0) {
        this.#steer(count / perMs, time, now, target);
        count = this.#supply(count, time, target, urgent);
      }
      if (count === 0) break;
      this.#corrector.read(out.floats, at, count);
      at += count;
    }
    this.#clock.pulled += at / perMs;
    return at;
  }

  /** A packet may be needed at the very start of a pull in which it sounds only at the very end. */
  get #lead(): number {
    return this.#clock.period + this.#corrector.delayFrames / this.#framesPerMs;
  }

  get #packetMargin(): number {
    return Math.max(MIN_MARGIN_MS, this.#network.packetMs * PACKET_MARGIN);
  }

  /** What is kept in hand even when every packet is punctual. */
  get #leastMargin(): number {
    return Math.max(this.#packetMargin, this.#reserve);
  }

  /** What is kept in hand beyond the spread. */
  get #margin(): number {
    const { spread } = this.#network;
    // The reserve is for a machine that is late, and such lateness is in the spread as well.
    const forSpread = Math.min(spread * SPREAD_MARGIN, MAX_SPREAD_MARGIN_MS);
    return Math.max(this.#packetMargin, forSpread, this.#reserve - spread);
  }

  get #targetDelay(): number {
    const { spread, headroom } = this.#network;
    const needed = Math.max(spread + this.#margin, headroom + this.#leastMargin);
    const wanted = Math.max(this.#minDelay, this.#lead + needed);
    return Math.max(this.#lead + this.#leastMargin, Math.min(wanted, this.#latency));
  }

  #dropStale(time: number): void {
    const queue = this.#queue;
    const longest = Math.max(this.#latency, this.#network.packetMs) + this.#lead +
      this.#leastMargin + this.#latency / 4 + 20;
    const turn = time + this.#decoder.audio.pending / this.#framesPerMs;
    while (queue.head && turn - queue.head.arrival > longest) queue.drop();
  }

  /** The delay that the packet at `start` gets if it follows what is pending at `time`. */
  #delayOf(start: number, time: number): number {
    const ahead = (this.#decoder.audio.pending + this.#corrector.heldFrames) / this.#framesPerMs;
    return time + ahead - start / TICKS_PER_MS - this.#network.floor;
  }

  #steer(duration: number, time: number, now: number, target: number): void {
    const network = this.#network;
    const queue = this.#queue;
    const delay = this.#stats.delay = this.#delayOf(queue.nextStart, time);
    this.#stats.targetDelay = target;
    const overdue = now - queue.sequencer.end / TICKS_PER_MS - network.floor;
    const newestWait = delay + network.floor - queue.transit;
    const room = Math.max(0, Math.max(this.#latency, target) - newestWait);
    if (overdue > network.stallAfter && room > 0 && delay - overdue < target + EK) {
      return this.#pacer.eke(duration);
    }
    // While packets come later than the target allows for, less delay would only run dry again.
    const spare = delay - this.#lead - this.#leastMargin - (queue.transit - network.floor);
    const excess = delay -
      Math.max(target, this.#minDelay + Math.min(this.#minDelay / 4, network.spread / 2));
    const error = delay > target
      ? Math.max(0, Math.min(excess, spare))
      : -Math.min(target - delay, room);
    this.#pacer.steer(duration, error, this.#margin, this.#drift.drift);
  }

  /**
   * Decodes or makes up audio until `frames` can be put out, and returns that count. Unless it is
   * `urgent`, it stops short at a packet that may yet come.
   */
  #supply(frames: number, time: number, target: number, urgent: boolean): number {
    const decoder = this.#decoder;
    const queue = this.#queue;
    for (let short; (short = this.#corrector.inputFrames(frames) - decoder.audio.pending) > 0;) {
      const { head } = queue;
      const shortTicks = short / this.#framesPerMs * TICKS_PER_MS;
      if (!head) {
        if (!urgent) return this.#corrector.readyFrames;
        if (decoder.silent && this.#corrector.engaged) this.#corrector.disengage();
        else decoder.fillGap(decoder.silent ? shortTicks : Infinity, false);
        continue;
      }
      const gap = queue.gapTicks;
      const filled = decoder.filledTicks;
      if (gap === 0 && filled < LONG_GAP_TICKS && queue.lastTicks > 0) {
        decoder.decodeHead(false);
        continue;
      }
      const paused = gap > queue.lostTicks;
      // What is queued behind the head is delay too, whatever the clocks say after a stall.
      const behind = (queue.queuedTicks - head.ticks) / TICKS_PER_MS;
      const patience = Math.max(this.#latency, target) - (time - head.arrival);
      const untilDue =
        Math.min(patience, target - Math.max(behind, this.#delayOf(head.start, time))) *
        TICKS_PER_MS;
      const rebuildable = gap > 0 ? queue.rebuildableTicks : 0;
      // A loss takes the time of what was lost. Any other gap ends when the head is due.
      const free = paused || filled >= LONG_GAP_TICKS || queue.lastTicks === 0;
      const wait = free ? untilDue - rebuildable : gap - rebuildable - filled;
      if (!urgent && !free && filled === 0) return this.#corrector.readyFrames;
      if (wait >= TICKS_PER_MS / this.#framesPerMs) {
        decoder.fillGap(decoder.silent ? Math.min(wait, shortTicks) : wait, paused);
      } else decoder.decodeHead(wait > -rebuildable * 0.75 && rebuildable > 0);
    }
    return frames;
  }
}

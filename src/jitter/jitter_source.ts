import type { Block } from "../core/block.ts";
import type { Source, Turn } from "../dsp/source.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { DelayEstimator } from "./delay_estimator.ts";
import { DelayTarget } from "./delay_target.ts";
import { DriftCorrector } from "./drift_corrector.ts";
import { DriftEstimator } from "./drift_estimator.ts";
import { type LiveCodec, type LiveDecoder, OPUS } from "./live_codec.ts";
import { OutputClock } from "./output_clock.ts";
import { Pacer } from "./pacer.ts";
import { type PacketPosition, PacketQueue } from "./packet_queue.ts";
import { emptyStats, type StreamStats } from "./stats.ts";
import { StreamDecoder } from "./stream_decoder.ts";
import { TICKS_PER_MS } from "./ticks.ts";

/** Decisions are made at least this often, or a long pull would get just one splice. */
const SLICE_MS = 10;
/**
 * After a gap this long, playing starts afresh at the target. Concealment has faded out by then, so
 * waiting for the buffer to fill is not heard, and saves slowing the sound down afterwards.
 */
const LONG_GAP_TICKS = 200 * TICKS_PER_MS;
/**
 * After a gap this long, concealment is fading out, and a late packet no longer joins on to its
 * word. To drop one any sooner would cut off the end of a word that could still have been played.
 */
const FADING_TICKS = 100 * TICKS_PER_MS;
/**
 * Slowing down for a stall stops once this much more than the target is in hand. Packets that come
 * late but steadily look like a stall that never ends, and the delay would grow without limit.
 */
const EKED_SURPLUS_MS = 10;
/**
 * A lost packet is rebuilt unless this share of its time has been concealed already. After that,
 * rebuilding would add a packet of delay and mend next to nothing.
 */
const TOO_LATE_TO_REBUILD = 0.75;
/**
 * How much a device gets ahead of time beyond its reserve. Sound that has been handed over cannot
 * be slowed down, so a buffer that gave away all it has could not bridge a stall.
 */
const HANDOVER_MS = 10;
/**
 * How much earlier than its target a packet may come, and still be handed over at once. With no
 * allowance, the slightest jitter would split packets in two, and each piece costs a turn.
 */
const EARLY_MS = 5;

/**
 * The jitter buffer. A device that asks for each period gets it filled. A device that takes sound
 * as it arrives gets what has come, and what it holds counts as part of the buffer: the delay is
 * measured to the moment at which the device needs a frame, not to when it was handed over.
 */
export class JitterSource implements Source {
  readonly format: AudioFormat;
  readonly finite = true;

  readonly #stats = emptyStats();
  readonly #queue = new PacketQueue(this.#stats);
  readonly #clock = new OutputClock();
  readonly #network: DelayEstimator;
  readonly #drift = new DriftEstimator();
  readonly #decoder: StreamDecoder;
  readonly #corrector: DriftCorrector;
  readonly #pacer: Pacer;
  readonly #target: DelayTarget;
  readonly #framesPerMs: number;

  /** The decoder must give `f32`, and stays the caller's to close. */
  constructor(decoder: LiveDecoder, latency: number, minDelay = 0) {
    const { channels, sampleRate } = this.format = decoder.format;
    this.#network = new DelayEstimator(latency, minDelay);
    this.#target = new DelayTarget(this.#network, latency);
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
    const decoded = this.#decoder.filledTicks > 0 ? 0 : this.#decodedMs;
    return this.#queue.queuedTicks / TICKS_PER_MS + decoded;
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
    // Lateness that the output shared was a stall of this machine, and is excused, or each such
    // stall would raise the delay for nothing. A device that takes sound in advance would have been
    // helped by up to `HANDOVER_MS` more delay, so that much is not excused.
    const avoidable = this.#target.reserve > 0 ? HANDOVER_MS : 0;
    const excused = Math.max(0, this.#clock.overdue(arrivalTime) - avoidable);
    if (placement !== "newest") return this.#network.observeStraggler(queue.transit - excused);
    const isBlip = this.#isLateLastPacket();
    this.#network.observe(queue.transit, arrivalTime, excused);
    if (isBlip) queue.drop();
    this.#drift.observe(queue.transit - this.#clock.driftOffset, arrivalTime);
    const packetMs = this.#network.packetMs = (sequencer.end - sequencer.start) / TICKS_PER_MS;
    // FEC counts as the lost packet arriving one packet late. Otherwise the delay would never rise
    // enough for the next packet to be there in time to rebuild it.
    if (sequencer.missing > missing && codec.hasFec(packet)) {
      this.#network.observeStraggler(queue.transit + packetMs);
    }
    // The newest packet always stays, or a `latency` shorter than a packet would play nothing.
    const room = Math.max(this.#target.capacity - this.#decodedMs, packetMs);
    while (queue.queuedTicks / TICKS_PER_MS > room) queue.drop();
  }

  read(out: Block, frames: number, turn: Turn): number {
    const perMs = this.#framesPerMs;
    const { urgent } = turn;
    const isPull = turn.reserve === 0;
    if (isPull) this.#clock.notePeriod(frames / perMs);
    this.#target.reserve = turn.reserve;
    this.#target.lead = this.#clock.period + this.#corrector.delayFrames / perMs;
    const start = this.#clock.next(turn.dueAt);
    const now = isPull ? start : turn.now;
    const target = this.#target.delay;
    // A packet that is a little early goes in one piece, since each piece costs a turn.
    const { packetMs } = this.#network;
    const furthest = turn.reserve + HANDOVER_MS + Math.min(packetMs, 1.5 * HANDOVER_MS);
    // What is due later than this stays here, where it can still be stretched or dropped.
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

  /**
   * The last packet before a pause has none to overtake it. If it straggles, it looks like the end
   * of a stall, and would sound as a blip long after its word. If it was a stall, one packet is lost.
   */
  #isLateLastPacket(): boolean {
    const queue = this.#queue;
    const isAlone = queue.head?.ticks === queue.queuedTicks && queue.gapTicks === 0;
    const hasFaded = this.#decoder.filledTicks >= FADING_TICKS;
    return isAlone && hasFaded && this.#network.isLikelyStraggler(queue.transit);
  }

  get #decodedMs(): number {
    return this.#decoder.audio.pending / this.#framesPerMs;
  }

  /**
   * A limit on what is queued does not limit the wait, since gaps between the packets take time too,
   * and so does an output that has stopped for a while.
   */
  #dropStale(time: number): void {
    const queue = this.#queue;
    const oldest = time + this.#decodedMs - this.#target.longestWait;
    while (queue.head && queue.head.arrival < oldest) queue.drop();
  }

  /** The delay that the packet at `start` gets if it follows what is pending at `time`. */
  #delayOf(start: number, time: number): number {
    const ahead = (this.#decoder.audio.pending + this.#corrector.heldFrames) / this.#framesPerMs;
    return time + ahead - start / TICKS_PER_MS - this.#network.floor;
  }

  #steer(duration: number, time: number, now: number, target: number): void {
    const network = this.#network;
    const queue = this.#queue;
    const delay = this.#delayOf(queue.nextStart, time);
    const early = network.floor - queue.transit;
    const newestWait = delay + early;
    // A sender that is too fast outruns the floor, and its delay then seems far too short. So the
    // sound is slowed down only as far as the real wait of the newest packet allows. Each drop
    // takes a packet or two off that wait, which is no reason to slow down either.
    const dropRoom = Math.max(0, Math.min(early, 2 * network.packetMs));
    const slowable = Math.max(0, this.#target.patience - newestWait - dropRoom);
    this.#stats.delay = delay >= 0 ? delay : Math.max(0, newestWait);
    this.#stats.targetDelay = target;

    const overdue = now - queue.sequencer.end / TICKS_PER_MS - network.floor;
    const runsShort = delay - overdue < target + EKED_SURPLUS_MS;
    if (overdue > network.stallAfter && runsShort && slowable > 0) return this.#pacer.eke(duration);

    let error = -Math.min(target - delay, slowable);
    if (delay > target) {
      const excess = delay - Math.max(target, this.#target.tolerated);
      // While packets come later than the target allows for, less delay would only run dry again.
      const spare = newestWait - this.#target.least;
      error = Math.max(0, Math.min(excess, spare));
    }
    this.#pacer.steer(duration, error, this.#target.margin, this.#drift.drift);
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
      // Sound that is queued behind the head counts as delay too. Otherwise the backlog of a long
      // stall would wait for the target all over again.
      const behind = (queue.queuedTicks - head.ticks) / TICKS_PER_MS;
      const untilTarget = target - Math.max(behind, this.#delayOf(head.start, time));
      // A packet that came far ahead of its time does not wait for that beyond `latency`.
      const untilLimit = this.#target.patience - (time - head.arrival);
      const untilDue = Math.min(untilTarget, untilLimit) * TICKS_PER_MS;
      const rebuildable = gap > 0 ? queue.rebuildableTicks : 0;
      // A loss is concealed for as long as the lost sound lasted, so that the rhythm is kept. Any
      // other gap ends when the head is due, which corrects the delay with no stretching.
      const free = paused || filled >= LONG_GAP_TICKS || queue.lastTicks === 0;
      const wait = free ? untilDue - rebuildable : gap - rebuildable - filled;
      if (!urgent && !free && filled === 0) return this.#corrector.readyFrames;
      if (wait >= TICKS_PER_MS / this.#framesPerMs) {
        decoder.fillGap(decoder.silent ? Math.min(wait, shortTicks) : wait, paused);
      } else decoder.decodeHead(wait > -rebuildable * TOO_LATE_TO_REBUILD && rebuildable > 0);
    }
    return frames;
  }
}

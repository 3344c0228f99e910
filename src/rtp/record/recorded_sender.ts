import type { Block } from "../../core/block.ts";
import type { Source } from "../../dsp/source.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { LiveCodec } from "../../jitter/live_codec.ts";
import { type PacketPosition, PacketQueue } from "../../jitter/packet_queue.ts";
import { StreamDecoder } from "../../jitter/stream_decoder.ts";
import { TICKS_PER_MS } from "../../jitter/ticks.ts";
import { emptyStats, type StreamStats } from "../../jitter/stats.ts";
import type { SenderDecoder } from "../sender_decoder.ts";

/** How long a recording waits for a missing packet. */
export const PATIENCE_TICKS = 500 * TICKS_PER_MS;

/**
 * One sender on a recording's timeline, which counts ticks. Packets lie where their timestamps put
 * them, and nothing is stretched. If a stall outlasts our patience, what follows it is kept whole
 * and lies later; the sender's next pauses are shortened to make up for that. After a pause that
 * the timestamps leave out, packets lie where their arrival puts them.
 */
export class RecordedSender implements Source {
  readonly format: AudioFormat;
  readonly stats: StreamStats = emptyStats();
  readonly queue: PacketQueue = new PacketQueue(this.stats, (transit) => this.#lagAt(transit));

  readonly #codec: SenderDecoder;
  readonly #decoder: StreamDecoder;
  readonly #ticksPerFrame: number;
  /** Where on the timeline the decoded audio ends. */
  #written: number;
  /** Where on the timeline the sender's tick 0 is. */
  #origin: number;
  #displaced = 0;
  /** Where on the timeline the arrival time 0 is. */
  readonly #clockOrigin: number;

  /**
   * Owns `codec`. The timeline has been read up to `position`, and the sender joins at `start` with
   * a packet that came at `arrival`.
   */
  constructor(codec: SenderDecoder, position: number, start: number, arrival: number) {
    this.format = codec.format;
    this.#codec = codec;
    this.#decoder = new StreamDecoder(codec, this.queue, this.stats);
    this.#ticksPerFrame = TICKS_PER_MS * 1000 / codec.format.sampleRate;
    this.#written = position;
    this.#origin = start;
    this.#clockOrigin = start - arrival * TICKS_PER_MS;
  }

  /** Where the newest packet ends. */
  get end(): number {
    // Timestamps may wobble, so what has been decoded is the better measure.
    return this.queue.head ? this.#origin + this.queue.sequencer.end : this.#decodedEnd;
  }

  get #decodedEnd(): number {
    return this.#written - Math.round(this.#decoder.filledTicks);
  }

  push(packet: Uint8Array, arrivalTime: number, position: PacketPosition, codec: LiveCodec): void {
    this.queue.add(packet, arrivalTime, position, codec);
  }

  /** Where a packet that arrived at `now` would end, by this sender's clock. */
  present(now: number): number {
    return this.end + (now - this.queue.sequencer.lastArrival) * TICKS_PER_MS;
  }

  /** How far the timeline can be read with nothing left to wait for. */
  settle(now: number): number {
    const queue = this.queue;
    queue.sequencer.pauses.review(now);
    if (this.#displaced > 0 && queue.head && queue.lostTicks === 0) {
      const unwritten = this.#origin + queue.head.start - this.#written;
      const repaid = Math.max(0, Math.min(this.#displaced, queue.gapTicks >> 1, unwritten));
      this.#origin -= repaid;
      this.#displaced -= repaid;
    }
    const { head, unbrokenTicks } = queue;
    const resumes = head && (queue.gapTicks > 0 || queue.lastTicks === 0);
    const from = Math.max(this.#written, resumes ? this.#origin + head.start : 0);
    const unbroken = unbrokenTicks > 0 ? from + unbrokenTicks : this.#decodedEnd;
    // A sender that sends each sentence in a burst is ahead, and its silence begins only later.
    const silentTo = Math.max(this.end, this.#clockOrigin + now * TICKS_PER_MS - PATIENCE_TICKS);
    const settled = Math.max(unbroken, Math.min(this.present(now) - PATIENCE_TICKS, silentTo));
    const { doubtful } = queue;
    // The margin keeps wobble from having it decoded before it is known where it belongs.
    return doubtful ? Math.min(settled, this.#origin + doubtful.start - doubtful.ticks) : settled;
  }

  /** Says that no more packets will come, so that `end` is final. */
  conclude(): void {
    this.queue.sequencer.pauses.conclude();
  }

  /** The next `frames` of the timeline. It never falls short. */
  read(out: Block, frames: number): number {
    const decoder = this.#decoder;
    const { audio } = decoder;
    while (audio.pending < frames) {
      const before = audio.pending;
      this.#advance((frames - before) * this.#ticksPerFrame);
      this.#written += (audio.pending - before) * this.#ticksPerFrame;
    }
    audio.take(frames, out.floats, 0);
    return frames;
  }

  close(): void {
    this.#codec.close();
  }

  /** How far behind the clock packets of this transit lie. It is a whole number of milliseconds. */
  #lagAt(transit: number): number {
    const lag = Math.round(transit + (this.#clockOrigin - this.#origin) / TICKS_PER_MS);
    if (lag <= 0) return 0;
    this.#displaced = 0;
    return lag * TICKS_PER_MS;
  }

  #advance(shortTicks: number): void {
    const queue = this.queue;
    const decoder = this.#decoder;
    const { head } = queue;
    // Nothing came for as long as we wait, so the sender has most likely stopped.
    if (!head) return decoder.fillGap(decoder.silent ? shortTicks : Infinity, true);
    const rebuildable = queue.rebuildableTicks;
    const early = this.#origin + head.start - this.#written;
    const follows = queue.gapTicks === 0 && queue.lastTicks > 0 && early < queue.lastTicks;
    if (!follows && early - rebuildable >= this.#ticksPerFrame) {
      const paused = decoder.filledTicks >= queue.lostTicks;
      return decoder.fillGap(early - rebuildable, paused);
    }
    // Making room for a straggler would move the packets that overtook it, again for each one.
    if (head.overtaken && early <= -head.ticks && decoder.filledTicks > 0 && queue.lastTicks > 0) {
      queue.take();
      return void this.stats.late++;
    }
    if (early < 0 && (decoder.filledTicks > 0 || queue.lastTicks === 0)) {
      this.#origin -= early;
      this.#displaced -= early;
    }
    decoder.decodeHead(rebuildable > 0 && early >= rebuildable);
  }
}

import type { OpusBackend } from "../../codec/opus/codec.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import { type ListenerOptions, RtpSpeakers } from "../rtp_speakers.ts";
import type { Reception, RtpStats } from "../stats.ts";
import { type SampleCallback, Timeline } from "./timeline.ts";
import type { RecordedSender } from "./recorded_sender.ts";

/** Where one recording goes. */
export interface RecordingSink {
  readonly write: SampleCallback;
  end(): void;
}

/** One sink for the mix, or a function that makes one for each sender. */
export type RecordingSinks = RecordingSink | ((ssrc: number) => RecordingSink);

/** RTP datagrams in, recordings out. It has no socket and no clock. */
export class RtpRecorder {
  readonly #speakers: RtpSpeakers<RecordedSender>;
  readonly #timelines = new Map<Timeline, RecordingSink>();

  constructor(
    backend: OpusBackend,
    format: AudioFormat,
    options: ListenerOptions,
    sinks: RecordingSinks,
  ) {
    const open = (sink: RecordingSink) => {
      const timeline = new Timeline(backend, format, sink.write);
      this.#timelines.set(timeline, sink);
      return timeline;
    };
    const mix = typeof sinks === "function" ? undefined : open(sinks);
    const homes = new Map<RecordedSender, Timeline>();
    this.#speakers = new RtpSpeakers(options, (ssrc, arrival) => {
      const timeline = typeof sinks === "function" ? open(sinks(ssrc)) : mix!;
      const track = timeline.add(arrival);
      homes.set(track, timeline);
      return track;
    }, (track) => {
      const timeline = homes.get(track)!;
      homes.delete(track);
      timeline.remove(track);
      if (!mix) this.#end(timeline);
    });
  }

  get stats(): RtpStats {
    return this.#speakers.stats;
  }

  /** The figures for a reception report, of each sender. */
  reception(): Reception[] {
    return this.#speakers.reception();
  }

  hears(ssrc: number): boolean {
    return this.#speakers.hears(ssrc);
  }

  /** For a sender's RTCP report: it is still there, although it may send no RTP. */
  keepAlive(ssrc: number, now: number): void {
    this.#speakers.keepAlive(ssrc, now);
  }

  /** For a sender's BYE: it ends once the rest of its sound is out. */
  leave(ssrc: number, now: number): void {
    this.#speakers.leave(ssrc, now);
  }

  push(datagram: Uint8Array, arrivalTime: number): void {
    this.#speakers.push(datagram, arrivalTime);
  }

  /** Writes what is settled. Call it every few tens of milliseconds, packets or none. */
  advance(now: number): void {
    for (const timeline of this.#timelines.keys()) timeline.advance(now);
    this.#speakers.sweep(now);
  }

  /** Writes the rest, ends the sinks and frees the decoders. */
  finish(now: number): void {
    for (const timeline of this.#timelines.keys()) timeline.finish(now);
    this.#speakers.clear();
    for (const timeline of this.#timelines.keys()) this.#end(timeline);
  }

  #end(timeline: Timeline): void {
    this.#timelines.get(timeline)!.end();
    this.#timelines.delete(timeline);
  }
}

/** The engine's half of an output: it plays one queue, or the mix of several. */
import type { Block } from "../core/block.ts";
import { ConvertedSource } from "../dsp/converted_source.ts";
import type { Source, Turn } from "../dsp/source.ts";
import { writtenPace } from "../engine/paces.ts";
import { QueueSource } from "../engine/queue_source.ts";
import { type DeviceSpec, Speaker } from "../engine/speaker.ts";
import type { TaskStart } from "../engine/task.ts";
import { type AudioFormat, floatFormat } from "../pcm/format.ts";
import type { SegmentNews } from "../pipe/shared_queue.ts";
import { Board } from "../thread/board.ts";
import { Breaks } from "./output_breaks.ts";
import { type MixCommand, OutputMix } from "./output_mix.ts";

export const url: string = import.meta.url;

/** What the engine tells after each turn. Frames count in the caller's format. */
export const STATUS = [
  /** How far the queue has been read. */
  "readBytes",
  /** Milliseconds of that which the device has not taken, and which have not been heard. */
  "waiting",
  "unplayed",
  "playedFrames",
  /** All that has been or will be heard, as of the last `clear`. */
  "keptFrames",
  "underruns",
  /** 1 if more sound would be an underrun. */
  "dry",
  /** 1 if all that has been read has gone to the device, and nothing waits in the resampler. */
  "allSent",
] as const;

export interface OutputInit extends DeviceSpec {
  readonly latency: number;
  readonly volume: number;
  readonly callback: boolean;
  /** Whether what is written is floats in the first device's rate and layout, not the request's. */
  readonly follow: boolean;
  readonly status: SharedArrayBuffer;
}

export interface DeviceFacts {
  readonly format: AudioFormat;
  readonly periodFrames: number;
  /** The most that is queued, in milliseconds. */
  readonly latency: number;
}

export type OutputCommand =
  | { readonly type: "segment"; readonly news: SegmentNews }
  | { readonly type: "volume"; readonly volume: number }
  | { readonly type: "pause" | "resume" | "end" }
  /** At a `break`, a sound is complete: its end must not wait for more, and no underrun follows. */
  | { readonly type: "clear" | "break"; readonly position: number }
  | { readonly type: "mix"; readonly latency: number }
  | { readonly type: "source"; readonly id: number; readonly command: MixCommand };

/** The device was opened anew, or the last frame of a mixer's source has sounded. */
export type OutputEvent = { readonly device: DeviceFacts } | { readonly heard: number };

/** `ready` is `null` if there is no such device. */
export const start: TaskStart<OutputInit, DeviceFacts | null, OutputCommand, OutputEvent> = async (
  init,
  { engine, send, finish },
) => {
  const { request, callback } = init;
  let written = new QueueSource(request.format);
  let mixer: { mix: OutputMix; sum: ConvertedSource; latency: number } | undefined;
  let breaks = new Breaks(written);
  const source: Source = {
    get format() {
      return written.format;
    },
    get framesSinceBreak() {
      return breaks.framesSince;
    },
    get ended() {
      return written.ended && (mixer?.mix.isEmpty ?? true);
    },
    read: (out: Block, frames: number, turn: Turn) =>
      mixer ? mixer.sum.read(out, frames, turn) : written.read(out, frames),
  };

  let facts: DeviceFacts | undefined;
  const speaker = await Speaker.open(engine, source, {
    ...init,
    pace(period, port) {
      const { format, periodFrames } = port;
      // Where the device forces a long period on us, one period of queue would starve it.
      const forced = period > init.latency / 2 && periodFrames !== request.periodFrames;
      const frames = Math.floor(init.latency * format.sampleRate / 1000);
      const own = forced ? 2 * period : Math.max(period, frames * 1000 / format.sampleRate);
      const isNews = facts !== undefined;
      if (init.follow && !isNews) {
        written = new QueueSource(floatFormat(format));
        breaks = new Breaks(written);
      }
      facts = { format, periodFrames, latency: own };
      if (isNews) send({ device: facts });
      const latency = Math.min(own, mixer?.latency ?? own);
      return writtenPace(engine, period, port, { latency, callback, mixed: mixer !== undefined });
    },
  });
  if (!speaker) return { ready: null, stop: () => Promise.resolve() };

  const board = new Board(STATUS, init.status);
  const publish = () => {
    const { values } = board;
    const { tape, queuedFrames, underruns, dry } = speaker.feeder;
    values.readBytes = written.queue.position;
    values.waiting = speaker.durationOf(tape.recorded - tape.sent + queuedFrames);
    values.unplayed = speaker.durationOf(tape.recorded - tape.played);
    values.playedFrames = speaker.sourceFrames(tape.played);
    breaks.observe(underruns, tape.allSent);
    values.underruns = underruns - breaks.excused;
    values.dry = dry && !breaks.resting ? 1 : 0;
    values.allSent = tape.allSent ? 1 : 0;
    board.publish();
  };
  const leave = engine.add("reports", {
    turn(now) {
      publish();
      const { tape } = speaker.feeder;
      if (written.ended && speaker.feeder.drained) finish();
      return mixer?.mix.tend(
        now,
        speaker.durationOf(tape.played),
        speaker.durationOf(tape.recorded),
      ) ?? Infinity;
    },
  });

  const receive = (command: OutputCommand) => {
    const { feeder } = speaker;
    switch (command.type) {
      case "segment":
        return written.queue.learn(command.news);
      case "volume":
        return feeder.setVolume(command.volume);
      case "pause":
        return feeder.pause();
      case "resume":
        return feeder.resume();
      case "end":
        return void (written.ended = true);
      case "break":
        return breaks.add(command.position);
      case "clear":
        feeder.clear(() =>
          written.queue.read(Math.max(0, command.position - written.queue.position))
        );
        board.values.keptFrames = speaker.sourceFrames(feeder.tape.recorded);
        return publish();
      case "mix": {
        const mix = new OutputMix(written, (heard) => send({ heard }));
        mixer = { mix, sum: new ConvertedSource(mix, written.format), latency: command.latency };
        return speaker.repace();
      }
      case "source":
        return mixer!.mix.receive(command.id, command.command);
    }
  };
  return {
    ready: facts!,
    receive,
    async stop() {
      leave();
      await speaker.close().finally(publish);
    },
  };
};

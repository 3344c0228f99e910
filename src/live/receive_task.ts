/** The receiver's task: socket, buffers and decoders, and the speaker or a recording. */
import { loadOpus } from "../codec/opus/backend.ts";
import { type TaskContext, type TaskStart, withStack } from "../engine/task.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import type { KeyPress } from "../rtp/key_presses.ts";
import { type RecordingSink, RtpRecorder } from "../rtp/record/rtp_recorder.ts";
import type { RtpMixerOptions } from "../rtp/rtp_mixer.ts";
import { RtpSource } from "../rtp/rtp_source.ts";
import type { RtpStats } from "../rtp/stats.ts";
import { Channel } from "./channel.ts";
import type { ChannelSpec, ConnectionStats } from "./connection.ts";
import { type LiveDevice, playLive } from "./live_device.ts";
import type { Notice } from "./notices.ts";
import { ReceiverReports, type Senders } from "./receiver_reports.ts";
import { pollReports } from "./reporter.ts";
import { type Reporting, reportStats } from "./session.ts";
import type { Endpoint } from "./udp.ts";

export const url: string = import.meta.url;

export interface ReceiveInit extends ChannelSpec {
  readonly on: Endpoint;
  readonly options: RtpMixerOptions & { readonly latency: number };
  readonly output: LiveDevice | "mix" | "speakers";
}

/** Audio of the sender `ssrc`, or of the mix if that is `MIX`. `null` ends it. */
export interface Recorded {
  readonly ssrc: number;
  readonly pcm: Uint8Array<ArrayBuffer> | null;
}

const MIX = -1;

type Stats = RtpStats & ConnectionStats;

interface Destination extends Senders {
  readonly stats: RtpStats;
  push(datagram: Uint8Array, arrivalTime: number): void;
}

const RECORD_STEP_MS = 20;

async function play(
  options: ReceiveInit["options"],
  device: LiveDevice,
  context: TaskContext<Recorded>,
  stack: AsyncDisposableStack,
): Promise<Destination> {
  const source = stack.use(
    new RtpSource(await loadOpus(), device.request.format, options.latency, options),
  );
  stack.adopt(await playLive(context, source, device), (speaker) => speaker.close());
  return source;
}

async function record(
  options: RtpMixerOptions,
  output: "mix" | "speakers",
  { engine, send }: TaskContext<Recorded>,
  stack: AsyncDisposableStack,
): Promise<Destination> {
  const sink = (ssrc: number): RecordingSink => ({
    write: (samples) => send({ ssrc, pcm: new Uint8Array(samples.slice().buffer) }),
    end: () => send({ ssrc, pcm: null }),
  });
  const sinks = output === "mix" ? sink(MIX) : sink;
  const recorder = new RtpRecorder(await loadOpus(), decodeFormat(options), options, sinks);
  stack.defer(() => recorder.finish(engine.clock.now()));
  stack.defer(engine.every(RECORD_STEP_MS, () => recorder.advance(engine.clock.now())));
  return recorder;
}

/** `ready` is the port that it listens on. */
export const start: TaskStart<ReceiveInit & Reporting<Stats>, number, never, Recorded | Notice> =
  withStack(async (
    init,
    context,
    stack,
  ) => {
    const { on, output } = init;
    const { engine, send } = context;
    const options = { ...init.options, onKeyPress: (key: KeyPress) => send({ key }) };
    const destination = typeof output === "string"
      ? await record(options, output, context, stack)
      : await play(options, output, context, stack);
    // The last statistics are taken once the socket has closed.
    const lastOfAll = stack.use(new DisposableStack());

    const channel = stack.use(
      await Channel.open(engine, on, init, {
        rtp(datagram, link) {
          const now = engine.clock.now();
          destination.push(datagram, now);
          reports.noteRtp(datagram, link, now);
        },
        rtcp: (report, from) => reports.take(report, from, engine.clock.now()),
        warn: (warning) => send({ warning }),
      }),
    );
    const reports: ReceiverReports = new ReceiverReports(channel, destination, init.rtcp);
    stack.defer(() => reports.sayBye(engine.clock.now()));
    stack.defer(pollReports(engine, (now) => reports.poll(now)));
    lastOfAll.use(reportStats(engine, init, () => ({
      ...destination.stats,
      ...channel.stats,
      roundTripTime: reports.roundTripTime,
    })));
    // Datagrams that the system already holds belong in a recording.
    if (typeof output === "string") {
      stack.defer(() => new Promise((resolve) => setTimeout(resolve, RECORD_STEP_MS)));
    }

    const resources = stack.move();
    return { ready: channel.port, stop: () => resources.disposeAsync() };
  });

/** The receiver's Worker: socket, buffers and decoders, and the speaker or a recording. */
import { clockOf, realClock, repeat } from "../host/clock.ts";
import type { TaskContext, TaskStart } from "../engine/task.ts";
import { openPullOutput } from "../device/pull_output.ts";
import { systemError } from "../core/errors.ts";
import { loadOpus } from "../codec/opus/backend.ts";
import { MAX_PACKET_BYTES } from "../jitter/packet_queue.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import { type RecordingSink, RtpRecorder } from "../rtp/record/rtp_recorder.ts";
import { RtpMixer, type RtpMixerOptions } from "../rtp/rtp_mixer.ts";
import type { RtpStats } from "../rtp/stats.ts";
import { type DeviceInit, REPORT_MS } from "./session.ts";
import { bindUdp, closeUdp, type Endpoint, receiveUdp, resolveHost, showEndpoint } from "./udp.ts";

export const url: string = import.meta.url;

export interface ReceiveInit {
  readonly on: Endpoint;
  readonly options: RtpMixerOptions;
  readonly output: DeviceInit | "mix" | "speakers";
}

/** Audio of the sender `ssrc`, or of the mix if that is `MIX`. `null` ends it. */
export interface Recorded {
  readonly ssrc: number;
  readonly pcm: Uint8Array | null;
}

export const MIX = -1;

type Out = { stats: RtpStats } | Recorded;

interface Destination {
  readonly stats: RtpStats;
  push(datagram: Uint8Array): void;
}

const RECORD_STEP_MS = 20;
/** Leaves room for a header with extensions, so that a datagram cut short is also too large. */
const MAX_DATAGRAM_BYTES = MAX_PACKET_BYTES + 512;

async function play(
  options: RtpMixerOptions,
  device: DeviceInit,
  { provider, finish }: TaskContext<Out>,
  stack: AsyncDisposableStack,
): Promise<Destination> {
  const clock = clockOf(provider);
  const mixer = stack.use(await RtpMixer.create(options));
  const driven = { ...device, format: mixer.format, onError: finish };
  const output = await openPullOutput(provider, driven, (out) => mixer.pull(out, clock.now()));
  stack.defer(output.close);
  return {
    get stats() {
      return mixer.stats;
    },
    push: (datagram) => mixer.push(datagram, clock.now()),
  };
}

async function record(
  options: RtpMixerOptions,
  output: "mix" | "speakers",
  { send }: TaskContext<Out>,
  stack: AsyncDisposableStack,
): Promise<Destination> {
  const sink = (ssrc: number): RecordingSink => ({
    write: (samples) => send({ ssrc, pcm: new Uint8Array(samples.slice().buffer) }),
    end: () => send({ ssrc, pcm: null }),
  });
  const sinks = output === "mix" ? sink(MIX) : sink;
  const recorder = new RtpRecorder(await loadOpus(), decodeFormat(options), options, sinks);
  stack.defer(() => recorder.finish(performance.now()));
  stack.defer(repeat(realClock, () => recorder.advance(performance.now()), RECORD_STEP_MS, false));
  return {
    get stats() {
      return recorder.stats;
    },
    push: (datagram) => recorder.push(datagram, performance.now()),
  };
}

export const start: TaskStart<ReceiveInit, { port: number; stats: RtpStats }, never, Out> = async (
  { on, options, output },
  context,
) => {
  await using stack = new AsyncDisposableStack();
  const destination = typeof output === "string"
    ? await record(options, output, context, stack)
    : await play(options, output, context, stack);
  const report = () => context.send({ stats: destination.stats });
  stack.defer(report);
  stack.defer(repeat(realClock, report, REPORT_MS, false));

  const socket = stack.adopt(await bindUdp({ ...on, host: await resolveHost(on.host) }), closeUdp);
  receiveUdp(socket, MAX_DATAGRAM_BYTES, destination.push, (error) => {
    context.finish(systemError(error, `receive on ${showEndpoint(on)}`, "network"));
  });
  // Datagrams that the system already holds belong in a recording.
  if (typeof output === "string") {
    stack.defer(() => new Promise((resolve) => setTimeout(resolve, RECORD_STEP_MS)));
  }

  const ready = { port: socket.address().port, stats: destination.stats };
  const resources = stack.move();
  return { ready, stop: () => resources.disposeAsync() };
};

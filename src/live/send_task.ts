/** The sender's task: microphone or PCM in, encoder, pacing, socket. */
import { loadOpus } from "../codec/opus/backend.ts";
import { OpusPacketizer } from "../codec/opus/packetizer.ts";
import type { OpusEncoderSettings } from "../codec/opus/settings.ts";
import { Block } from "../core/block.ts";
import { systemError } from "../core/errors.ts";
import { Microphone } from "../engine/microphone.ts";
import type { DeviceSpec } from "../engine/speaker.ts";
import { type TaskContext, type TaskStart, withStack } from "../engine/task.ts";
import { noDevice } from "../host/choose.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { type SegmentNews, SharedQueueReader } from "../pipe/shared_queue.ts";
import { RtpStamper } from "../rtp/rtp_stamper.ts";
import { type DueCallback, SendSchedule } from "../rtp/send_schedule.ts";
import type { SenderStats } from "../rtp/stats.ts";
import { connect } from "./link.ts";
import { type Reporting, reportStats } from "./session.ts";
import { type Endpoint, showEndpoint } from "./udp.ts";

export const url: string = import.meta.url;

export interface SendInit {
  readonly to: Endpoint;
  readonly payloadType: number;
  /** Mono or stereo. */
  readonly format: AudioFormat;
  readonly settings: OpusEncoderSettings;
  /** Without it, PCM comes in a shared queue. */
  readonly microphone?: DeviceSpec;
}

/** Sends what the queue brings in real time. Returns what takes the owner's messages. */
function sendQueue(
  { engine, finish }: TaskContext<never>,
  packetizer: OpusPacketizer,
  send: DueCallback,
  stack: AsyncDisposableStack,
): (news: SegmentNews | null) => void {
  const queue = new SharedQueueReader();
  const block = new Block();
  const schedule = new SendSchedule();
  const hold = (packet: Uint8Array, ticks: number) =>
    schedule.add(packet.slice(), ticks, engine.clock.now());
  const encode = () => {
    const pcm = block.firstBytes(queue.available(Infinity));
    queue.read(pcm.length, pcm);
    packetizer.push(pcm, hold);
  };
  let ending: { error: unknown } | undefined;
  const turn = () => {
    if (!ending) encode();
    const now = engine.clock.now();
    schedule.release(now, send);
    if (ending && schedule.nextDue === Infinity) finish(ending.error);
    return schedule.nextDue - now;
  };
  stack.defer(engine.add("output", { turn }));
  return (news) => {
    if (news) return queue.learn(news);
    encode();
    ending = { error: packetizer.finish(hold) };
  };
}

/** A message is news of the queue, or `null` once all is in it. */
export const start: TaskStart<SendInit & Reporting<SenderStats>, null, SegmentNews | null> =
  withStack(async (
    init,
    context,
    stack,
  ) => {
    const { to, payloadType, format, settings, microphone } = init;
    const { engine } = context;
    const stamper = new RtpStamper(payloadType, settings.dtx ?? false);
    const stats = { ssrc: stamper.ssrc, sent: 0, failed: 0, bytes: 0, duration: 0 };
    const packetizer = stack.use(new OpusPacketizer(await loadOpus(), format, settings));
    stack.use(reportStats(engine, init, () => stats));
    const count = (error: Error | null, bytes: number) => {
      if (error) {
        stats.failed++;
        // A network that goes down may come back. One that never worked is a mistake.
        if (stats.sent === 0) {
          engine.fail(systemError(error, `send to ${showEndpoint(to)}`, "network"));
        }
      } else {
        stats.sent++;
        stats.bytes += bytes;
      }
    };
    const link = stack.use(await connect(engine, to, count));
    const send = (packet: Uint8Array, ticks: number, pauseTicks = 0) => {
      if (pauseTicks > 0) stamper.pause(pauseTicks);
      const datagram = stamper.stamp(packet, ticks);
      if (datagram) link.send(datagram);
      stats.duration += ticks / TICKS_PER_MS;
    };

    if (microphone) {
      await context.prioritize();
      const take = (pcm: Uint8Array) => packetizer.push(pcm, send);
      const input = await Microphone.open(engine, {
        ...microphone,
        callback: true,
        format: () => format,
        take,
      });
      if (!input) throw noDevice(engine.provider, "input");
      stack.defer(() => input.close());
    }
    const receive = microphone ? undefined : sendQueue(context, packetizer, send, stack);
    const resources = stack.move();
    return { ready: null, receive, stop: () => resources.disposeAsync() };
  });

/** The sender's Worker: microphone or PCM in, encoder, pacing, socket. */
import { realClock, repeat } from "../host/clock.ts";
import type { TaskStart } from "../engine/task.ts";
import { openPushInput } from "../device/pull_output.ts";
import { systemError } from "../core/errors.ts";
import { loadOpus } from "../codec/opus/backend.ts";
import { OpusPacketizer } from "../codec/opus/packetizer.ts";
import type { OpusEncoderSettings } from "../codec/opus/settings.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import { RtpStamper } from "../rtp/rtp_stamper.ts";
import { SendSchedule } from "../rtp/send_schedule.ts";
import type { SenderStats } from "../rtp/stats.ts";
import { type DeviceInit, REPORT_MS } from "./session.ts";
import {
  bindUdp,
  closeUdp,
  type Endpoint,
  localAddressFor,
  requireNet,
  resolveHost,
  showEndpoint,
} from "./udp.ts";

export const url: string = import.meta.url;

export interface SendInit {
  readonly to: Endpoint;
  readonly payloadType: number;
  /** Mono or stereo. */
  readonly format: AudioFormat;
  readonly settings: OpusEncoderSettings;
  /** Without it, PCM comes in messages, and `null` after the last. */
  readonly microphone?: DeviceInit;
}

type Report = { stats: SenderStats };

/** A socket that counts what it sends, and can be closed with nothing left in flight. */
async function openLink(to: Endpoint, stats: SenderStats, fail: (error: unknown) => void) {
  const address = await resolveHost(to.host);
  requireNet({ host: address, port: to.port });
  const socket = await bindUdp({ host: localAddressFor(address), port: 0 });
  let inFlight = 0;
  let drained: (() => void) | undefined;
  const refused = (error: unknown) => {
    stats.failed++;
    // A network that goes down may come back. One that never worked is a mistake.
    if (stats.sent === 0) fail(systemError(error, `send to ${showEndpoint(to)}`, "network"));
  };
  const done = (error: Error | null, bytes: number) => {
    if (error) refused(error);
    else {
      stats.sent++;
      stats.bytes += bytes;
    }
    if (--inFlight === 0) drained?.();
  };
  socket.on("error", refused);
  return {
    send(datagram: Uint8Array) {
      inFlight++;
      socket.send(datagram, to.port, address, done);
    },
    async close() {
      if (inFlight > 0) await new Promise<void>((resolve) => drained = resolve);
      await closeUdp(socket);
    },
  };
}

export const start: TaskStart<SendInit, Report, Uint8Array | null, Report> = async (
  { to, payloadType, format, settings, microphone },
  context,
) => {
  await using stack = new AsyncDisposableStack();
  const stamper = new RtpStamper(payloadType, settings.dtx ?? false);
  const stats = { ssrc: stamper.ssrc, sent: 0, failed: 0, bytes: 0, duration: 0 };
  const report = () => context.send({ stats: { ...stats } });
  const packetizer = stack.use(new OpusPacketizer(await loadOpus(), format, settings));
  stack.defer(report);
  const link = stack.adopt(await openLink(to, stats, context.finish), (link) => link.close());
  stack.defer(repeat(realClock, report, REPORT_MS, false));

  const send = (packet: Uint8Array, ticks: number, pauseTicks = 0) => {
    if (pauseTicks > 0) stamper.pause(pauseTicks);
    const datagram = stamper.stamp(packet, ticks);
    if (datagram) link.send(datagram);
    stats.duration += ticks / TICKS_PER_MS;
  };
  if (microphone) {
    const options = { ...microphone, format, onError: context.finish };
    const input = await openPushInput(context.provider, options, (samples) => {
      packetizer.push(samples, send);
    });
    stack.defer(input.close);
  }

  const schedule = new SendSchedule();
  const hold = (packet: Uint8Array, ticks: number) =>
    schedule.add(packet.slice(), ticks, performance.now());
  let ending: { error: unknown } | undefined;
  let cancelTimer = () => {};
  const pace = () => {
    cancelTimer();
    schedule.release(performance.now(), send);
    const wait = schedule.nextDue - performance.now();
    if (wait < Infinity) cancelTimer = realClock.schedule(pace, Math.max(0, wait), false);
    else if (ending) context.finish(ending.error);
  };
  stack.defer(() => cancelTimer());

  const resources = stack.move();
  return {
    ready: { stats: { ...stats } },
    receive(pcm) {
      if (pcm) packetizer.push(pcm, hold);
      else ending = { error: packetizer.finish(hold) };
      pace();
    },
    stop: () => resources.disposeAsync(),
  };
};

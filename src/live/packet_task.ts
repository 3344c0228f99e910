/** The Worker of `playPackets`: jitter buffer, decoder and speaker. */
import { clockOf, realClock, repeat } from "../host/clock.ts";
import type { TaskStart } from "../engine/task.ts";
import { openPullOutput } from "../device/pull_output.ts";
import { OpusDecoder } from "../codec/opus/decoder.ts";
import { JitterBuffer } from "../jitter/jitter_buffer.ts";
import type { PacketPosition } from "../jitter/packet_queue.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import type { StreamStats } from "../jitter/stats.ts";
import { type DeviceInit, REPORT_MS } from "./session.ts";

export const url: string = import.meta.url;

/** An Opus packet with what its transport knows of its place. */
export interface PositionedPacket extends PacketPosition {
  /** The packet, with no header of the transport's. */
  readonly data: Uint8Array;
}

interface PacketInit {
  readonly device: DeviceInit;
  readonly latency: number;
}

type Report = { stats: StreamStats };

/** A message is a packet, or `null` after the last. */
export const start: TaskStart<PacketInit, Report, PositionedPacket | null, Report> = async (
  { device, latency },
  { provider, send, finish },
) => {
  await using stack = new AsyncDisposableStack();
  const clock = clockOf(provider);
  const format = decodeFormat({});
  const buffer = new JitterBuffer(stack.use(await OpusDecoder.create({ format })), { latency });
  let ending = false;
  const output = await openPullOutput(provider, { ...device, format, onError: finish }, (out) => {
    if (ending && buffer.buffered === 0) finish();
    buffer.pull(out, clock.now());
  });
  stack.defer(output.close);
  const report = () => send({ stats: buffer.stats });
  stack.defer(report);
  stack.defer(repeat(realClock, report, REPORT_MS, false));

  const resources = stack.move();
  return {
    ready: { stats: buffer.stats },
    receive(packet) {
      if (packet) buffer.push(packet.data, clock.now(), packet);
      else ending = true;
    },
    stop: () => resources.disposeAsync(),
  };
};

/** The task of `playPackets`: jitter buffer, decoder and speaker. */
import { OpusDecoder } from "../codec/opus/decoder.ts";
import type { Source } from "../dsp/source.ts";
import { type TaskStart, withStack } from "../engine/task.ts";
import { JitterSource } from "../jitter/jitter_source.ts";
import type { PacketPosition } from "../jitter/packet_queue.ts";
import type { StreamStats } from "../jitter/stats.ts";
import { type LiveDevice, playLive } from "./live_device.ts";
import { type Reporting, reportStats } from "./session.ts";

export const url: string = import.meta.url;

/** An Opus packet with what its transport knows of its place. */
export interface PositionedPacket extends PacketPosition {
  /** The packet, with no header of the transport's. */
  readonly data: Uint8Array;
}

interface PacketInit extends Reporting<StreamStats> {
  readonly device: LiveDevice;
  readonly latency: number;
  readonly minDelay: number;
}

/** A message is a packet, or `null` after the last. */
export const start: TaskStart<PacketInit, null, PositionedPacket | null> = withStack(async (
  init,
  context,
  stack,
) => {
  const { engine } = context;
  const { device, latency, minDelay } = init;
  const { format } = device.request;
  const decoder = stack.use(await OpusDecoder.create({ format }));
  const buffer = new JitterSource(decoder, latency, minDelay);
  let ending = false;
  const source: Source = {
    format,
    get ended() {
      return ending && buffer.buffered === 0;
    },
    read(out, frames, turn) {
      // The end of the stream is no loss to conceal.
      return this.ended ? 0 : buffer.read(out, frames, turn);
    },
  };
  stack.use(reportStats(engine, init, () => buffer.stats));
  const speaker = stack.adopt(
    await playLive(context, source, device),
    (speaker) => speaker.close(),
  );
  const finishOnceDrained = () => {
    if (ending && speaker.feeder.drained) context.finish();
    return Infinity;
  };
  stack.defer(engine.add("reports", { turn: finishOnceDrained }));

  const resources = stack.move();
  return {
    ready: null,
    receive(packet) {
      if (packet) buffer.push(packet.data, engine.clock.now(), packet);
      else ending = true;
    },
    stop: () => resources.disposeAsync(),
  };
});

/** The task that plays one sender: jitter buffer, decoder and speaker, for any codec. */
import type { Source } from "../dsp/source.ts";
import { type TaskStart, withStack } from "../engine/task.ts";
import { JitterSource } from "../jitter/jitter_source.ts";
import type { LiveCodec, LiveDecoder } from "../jitter/live_codec.ts";
import type { StreamStats } from "../jitter/stats.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { type LiveDevice, playLive } from "./live_device.ts";
import type { PositionedPacket } from "./packet_task.ts";
import { type Reporting, reportStats } from "./session.ts";

interface BufferInit extends Reporting<StreamStats> {
  readonly device: LiveDevice;
  readonly latency: number;
  readonly minDelay: number;
}

/** A message is a packet, or `null` after the last. */
export type BufferTask = TaskStart<BufferInit, null, PositionedPacket | null>;

interface Decoding {
  readonly decoder: LiveDecoder;
  readonly codec: LiveCodec;
}

/** `open` puts what must be freed on the stack. */
export function bufferTask(
  open: (format: AudioFormat, stack: AsyncDisposableStack) => Decoding | Promise<Decoding>,
): BufferTask {
  return withStack(async (init, context, stack) => {
    const { engine } = context;
    const { device, latency, minDelay } = init;
    const { format } = device.request;
    const { decoder, codec } = await open(format, stack);
    const buffer = new JitterSource(decoder, latency, minDelay);
    let ending = false;
    const source: Source = {
      format,
      get ended() {
        return ending && buffer.buffered === 0;
      },
      read(out, frames, turn) {
        // The end of the stream is no loss to conceal. Made-up sound would stop with a click.
        const left = ending ? Math.ceil(buffer.buffered * format.sampleRate / 1000) : Infinity;
        return left === 0 ? 0 : buffer.read(out, Math.min(frames, left), turn);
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
        if (packet) buffer.push(packet.data, engine.clock.now(), packet, codec);
        else ending = true;
      },
      stop: () => resources.disposeAsync(),
    };
  });
}

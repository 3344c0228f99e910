/** Makes 100,000 Opus streams, drops each in the way named, and prints each fifth's peak memory. */
import { OpusDecoderStream, OpusEncoderStream } from "../src/codec/opus/mod.ts";

type Ends = [ReadableStreamDefaultReader<Uint8Array>, WritableStreamDefaultWriter<Uint8Array>];

const WAYS: Record<string, (...ends: Ends) => unknown> = {
  closed: (_, writer) => writer.close(),
  cancelled: (reader) => reader.cancel(),
  aborted: (_, writer) => writer.abort(),
  errored: (reader, writer) =>
    Promise.allSettled([writer.write(null!), reader.read(), reader.read()]),
  abandoned: () => {},
};

const drop = WAYS[Deno.args[0]];
const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
const settings = { frameDuration: 2.5, application: "low-delay" } as const;
const [pcm, packet] = [new Uint8Array(480), Uint8Array.of(0xe0, 0xff, 0xfe)];
const peaks = [0, 0, 0, 0, 0];

for (let i = 0; i < 100_000; i++) {
  const stream = i % 2 ? new OpusEncoderStream(format, settings) : new OpusDecoderStream(format);
  const writer = stream.writable.getWriter();
  await writer.write(i % 2 ? pcm : packet);
  await drop(stream.readable.getReader(), writer);
  if (i % 200 > 0) continue;
  // A program turns its event loop now and then, and finalizers run only there.
  await new Promise((resolve) => setImmediate(resolve));
  const fifth = Math.floor(i / 20_000);
  peaks[fifth] = Math.max(peaks[fifth], Deno.memoryUsage().rss);
}
console.log(JSON.stringify(peaks));

import assert from "node:assert/strict";
import { AudioError } from "../../../src/core/errors.ts";
import { loadOpus } from "../../../src/codec/opus/backend.ts";
import { OpusEncoderStream } from "../../../src/codec/opus/mod.ts";
import { packetFrames } from "../../../src/codec/opus/packet.ts";
import { OpusPacketizer } from "../../../src/codec/opus/packetizer.ts";
import { succeed } from "../../support/process.ts";
import { bytesOf, check, cut, cuts, fc } from "../../support/streams.ts";
import {
  decodeStream,
  encodeStream,
  FLOAT,
  floatsOf,
  hasCode,
  MONO,
  nextTask,
  readUntilError,
  snr,
  speech,
  STEREO,
  testOnBoth,
  tones,
  toS16,
} from "./support.ts";

const formats = fc.record({
  sampleRate: fc.constantFrom(8000, 11025, 16000, 44100, 48000, 96000),
  channels: fc.constantFrom(1, 2),
  sampleFormat: fc.constantFrom("u8", "s16", "s24", "f32", "mulaw"),
  byteOrder: fc.constantFrom("little", "big"),
}, { noNullPrototype: true });

testOnBoth("any cutting of the PCM gives the same packets", () =>
  check(
    fc.asyncProperty(formats, fc.constantFrom(2.5, 20, 60), cuts(), async (format, ms, sizes) => {
      const bytes = bytesOf(speech(2400));
      const options = { frameDuration: ms, complexity: 0 };
      assert.deepEqual(
        await encodeStream(format, cut(bytes, sizes), options),
        await encodeStream(format, [bytes], options),
      );
    }),
    25,
  ));

testOnBoth("the packets cover the input and the look-ahead, and no packet more", async () => {
  const backend = await loadOpus();
  const lengths = fc.integer({ min: 0, max: 3000 });
  const rates = fc.constantFrom(8000, 22050, 44100, 48000, 192000);
  check(fc.property(rates, lengths, fc.constantFrom(2.5, 20), (sampleRate, length, ms) => {
    const settings = { frameDuration: ms, complexity: 0 };
    const packetizer = new OpusPacketizer(backend, { ...MONO, sampleRate }, settings);
    let total = 0;
    const onPacket = (packet, frames) => {
      assert.equal(packetFrames(packet), frames);
      total += frames;
    };
    packetizer.push(new Int16Array(length), onPacket);
    assert.equal(packetizer.finish(onPacket), undefined);
    assert.equal(packetizer.preSkip, 312);
    assert.equal(packetizer.inputFrames, Math.ceil(length * 48000 / sampleRate));
    assert.equal(total, Math.ceil((312 + packetizer.inputFrames) / (48 * ms)) * 48 * ms);
  }));
});

testOnBoth("PCM that sox wrote in other formats comes back, to its last sample", async () => {
  const tone = tones([440], 4800);
  for (
    const [sampleRate, sampleFormat, byteOrder, encoding] of [
      [48000, "s16", "little", "-e signed -b 16 -L"],
      [44100, "s24", "big", "-e signed -b 24 -B"],
      [22050, "u8", "little", "-e unsigned -b 8"],
      [96000, "f64", "little", "-e float -b 64 -L"],
    ]
  ) {
    const args = `-t f32 -r 48000 -c 1 - -t raw ${encoding} -r ${sampleRate} -`;
    const { stdout } = await succeed("sox", args.split(" "), { input: bytesOf(tone) });
    const format = { sampleRate, channels: 1, sampleFormat, byteOrder };
    const packets = await encodeStream(format, [stdout], { bitrate: 128000 });
    const output = floatsOf((await decodeStream(FLOAT, packets)).pcm).subarray(312);
    assert(snr(tone, output) > 20, sampleFormat);
    assert(snr(tone.subarray(4700), output.subarray(4700)) > 15, `the end of ${sampleFormat}`);
  }
});

testOnBoth("a packet leaves with the byte that fills its frame, and not before", async () => {
  const { readable, writable } = new OpusEncoderStream(STEREO);
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  const packet = reader.read();
  const state = () => Promise.race([packet.then(() => "sent"), nextTask().then(() => "waiting")]);
  await writer.write(new Uint8Array(3839));
  assert.equal(await state(), "waiting");
  await writer.write(new Uint8Array(1));
  assert.equal(await state(), "sent");
  await reader.cancel();
});

testOnBoth("no PCM gives no packets", async () => {
  assert.deepEqual(await encodeStream(MONO, [new Uint8Array(0)]), []);
});

testOnBoth("configure works before the first write and between writes", async () => {
  const encoder = new OpusEncoderStream(MONO, { vbr: false });
  encoder.configure({ bitrate: 32000 });
  const packets = Array.fromAsync(encoder.readable);
  const writer = encoder.writable.getWriter();
  await writer.write(new Int16Array(960 + 500));
  encoder.configure({ frameDuration: 5, bitrate: 64000 });
  await writer.write(new Int16Array(220));
  encoder.configure({ frameDuration: 40 });
  assert.throws(
    () => encoder.configure({ application: "voip" }),
    hasCode("invalid-option", /application/),
  );
  await writer.close();
  assert.deepEqual((await packets).map(packetFrames), [960, 240, 240, 240, 1920]);
  assert.deepEqual((await packets).map(({ length }) => length), [80, 40, 40, 40, 320]);
  assert.throws(() => encoder.configure({ bitrate: 8000 }), hasCode("closed", /stream has ended/));
});

testOnBoth("PCM that ends inside a frame is delivered whole, then reported", async () => {
  for (const format of [STEREO, { ...STEREO, sampleRate: 44100 }]) {
    const whole = bytesOf(toS16(tones([440, 660], 2700)));
    const source = ReadableStream.from([whole, Uint8Array.of(0x7f, 0x7f, 0x7f)]);
    const { chunks, error } = await readUntilError(
      source.pipeThrough(new OpusEncoderStream(format)),
    );
    assert.deepEqual(chunks, await encodeStream(format, [whole]));
    assert.equal(error.code, "truncated");
    assert.match(error.message, /3 bytes into a frame of 4/);
  }
});

testOnBoth("bad data further up follows all the sound before it", async () => {
  const reason = new AudioError("truncated", "the file is cut short.");
  async function* source() {
    yield speech(3000);
    throw reason;
  }
  const encoded = ReadableStream.from(source()).pipeThrough(new OpusEncoderStream(FLOAT));
  const { chunks, error } = await readUntilError(encoded);
  assert.deepEqual(chunks, await encodeStream(FLOAT, [speech(3000)]));
  assert.equal(error, reason);
});

testOnBoth("reusing a written chunk or transferring a packet changes nothing", async () => {
  const encoder = new OpusEncoderStream(FLOAT);
  const moved = Array.fromAsync(
    encoder.readable,
    (packet) => structuredClone(packet, { transfer: [packet.buffer] }),
  );
  const writer = encoder.writable.getWriter();
  const [input, chunk] = [speech(10000), new Float32Array(2500)];
  for (let at = 0; at < input.length; at += chunk.length) {
    chunk.set(input.subarray(at, at + chunk.length));
    await writer.write(chunk);
    chunk.fill(1);
  }
  await writer.close();
  assert.deepEqual(await moved, await encodeStream(FLOAT, [input]));
});

testOnBoth("the pipe writer gives the same packets, and waits at its threshold", async () => {
  const input = bytesOf(speech(9600));
  const encoder = new OpusEncoderStream(FLOAT, { pipe: { pauseThreshold: 8000 } });
  let written = 0;
  const writing = (async () => {
    for (const piece of cut(input, [1000])) {
      encoder.writer.write(piece);
      await encoder.writer.flush();
      written += piece.length;
    }
    encoder.writer.complete();
  })();
  await loadOpus();
  await nextTask();
  assert(written >= 7000 && written <= 8000 + 2 * 4096, `${written} bytes with no reader`);
  assert.deepEqual(await Array.fromAsync(encoder.readable), await encodeStream(FLOAT, [input]));
  await writing;
  await encoder.writer.readerCompleted;
});

testOnBoth("a chunk of the wrong kind fails the stream", async () => {
  for (const chunk of [new Float32Array(960), "text", null]) {
    await assert.rejects(encodeStream(MONO, [chunk]), hasCode("invalid-option", /Int16Array/));
  }
});

Deno.test("the encoder stream refuses a wrong option at construction", () => {
  for (
    const [options, message] of [
      [{ frameDuration: 30 }, /frameDuration/],
      [{ packetFrames: 960 }, /no option "packetFrames"/],
      [{ pipe: { pauseThreshold: -1 } }, /pauseThreshold/],
      [null, /an object/],
    ]
  ) assert.throws(() => new OpusEncoderStream(MONO, options), hasCode("invalid-option", message));
  assert.throws(
    () => new OpusEncoderStream({ ...MONO, channels: 0 }),
    hasCode("invalid-option", /channels/),
  );
});

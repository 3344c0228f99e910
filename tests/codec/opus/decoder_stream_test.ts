import assert from "node:assert/strict";
import { OpusDecoder, OpusDecoderStream } from "../../../src/codec/opus/mod.ts";
import { succeed } from "../../support/process.ts";
import { bytesOf, check, concat, cut, fc } from "../../support/streams.ts";
import {
  CORRUPT,
  decodeStream,
  encodeStream,
  FLOAT,
  floatsOf,
  hasCode,
  LOST,
  MONO,
  nextTask,
  readUntilError,
  rms,
  snr,
  speech,
  testOnBoth,
  tones,
  WITH_FEC,
} from "./support.ts";

const voice = () => encodeStream(FLOAT, [speech(19200)], WITH_FEC);
const music = (frameDuration) =>
  encodeStream(FLOAT, [tones([400], 9600)], { application: "low-delay", frameDuration });

testOnBoth("the output is in the format asked, as ffmpeg reads that format", async () => {
  const packets = await music();
  const wanted = floatsOf((await decodeStream(FLOAT, packets)).pcm);
  const format = { sampleRate: 44100, channels: 2, sampleFormat: "s24", byteOrder: "big" };
  const { pcm } = await decodeStream(format, packets);
  assert.equal(pcm.length, packets.length * 882 * 6);
  const args = "-v error -f s24be -ar 44100 -ac 2 -i - -af pan=mono|c0=c1 -ar 48000 -f f32le -";
  const { stdout } = await succeed("ffmpeg", args.split(" "), { input: pcm });
  assert(snr(wanted.subarray(0, 9600), floatsOf(stdout.slice())) > 50);
});

testOnBoth("a lost packet is rebuilt from the FEC in the next", async () => {
  const packets = await voice();
  const { pcm, stats } = await decodeStream(FLOAT, packets.with(9, LOST).with(10, LOST));
  using decoder = await OpusDecoder.create({ format: FLOAT });
  const wanted = packets.map((packet, i) => {
    const frame = new Float32Array(960);
    if (i === 9) decoder.conceal(960, frame);
    else if (i === 10) decoder.decodeFec(packets[11], 960, frame);
    else decoder.decode(packet, frame);
    return frame;
  });
  assert.deepEqual(pcm, concat(wanted));
  assert.deepEqual(stats, {
    decodedPackets: packets.length - 2,
    corruptPackets: 0,
    concealedPackets: 1,
    rebuiltPackets: 1,
  });
});

testOnBoth("where there can be no FEC, a loss is concealed at once", async () => {
  const packets = await music(5);
  const { readable, writable } = new OpusDecoderStream(FLOAT);
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  for (const packet of [...packets.slice(0, 10), LOST]) {
    await writer.write(packet);
    assert.equal((await reader.read()).value.length, 240 * 4);
  }
  await reader.cancel();
});

testOnBoth("any loss or damage keeps the length, and is counted", async () => {
  const sources = [[await voice(), 960], [await music(20), 960]];
  const fates = fc.array(fc.constantFrom(null, null, LOST, CORRUPT, Uint8Array.of(0x01, 1)));
  await check(
    fc.asyncProperty(fc.constantFrom(...sources), fates, async ([packets, frames], fates) => {
      const sent = packets.map((packet, i) => fates[i] ?? packet);
      const { pcm, stats } = await decodeStream(MONO, sent);
      const missing = sent.filter((packet, i) => packet !== packets[i]);
      assert.equal(pcm.length, packets.length * frames * 2);
      assert.equal(stats.corruptPackets, missing.filter(({ length }) => length > 0).length);
      assert.equal(stats.concealedPackets + stats.rebuiltPackets, missing.length);
      assert.equal(stats.decodedPackets, packets.length - missing.length);
    }),
    30,
  );
});

testOnBoth("a loss at either end takes the length of its neighbour", async () => {
  const packets = await encodeStream(FLOAT, [speech(4800)], { frameDuration: 40, bitrate: 12000 });
  const { pcm } = await decodeStream(MONO, [LOST, ...packets, LOST]);
  assert.equal(pcm.length, (packets.length + 2) * 1920 * 2);
});

testOnBoth("strict gives the good packets and conceals a loss, then fails", async () => {
  const packets = (await voice()).slice(0, 4);
  const decoder = new OpusDecoderStream(MONO, { strict: true });
  const source = ReadableStream.from([...packets, LOST, CORRUPT, ...packets]);
  const { chunks, error } = await readUntilError(source.pipeThrough(decoder));
  assert.equal(chunks.length, 5);
  assert.equal(error.code, "corrupt");
  assert.match(error.message, /3 bytes, after 4 good ones/);
});

testOnBoth("a file in place of packets is called a container", async () => {
  for (const [muxer, name] of [["ogg", "an Ogg"], ["webm", "a WebM"], ["wav", "a WAV"]]) {
    const codec = muxer === "wav" ? "pcm_s16le" : "libopus";
    const args = `-v error -f lavfi -i sine=d=0.2 -c:a ${codec} -f ${muxer} -`;
    const { stdout } = await succeed("ffmpeg", args.split(" "));
    for (const size of [1, 100, stdout.length]) {
      const error = hasCode("unsupported", new RegExp(`${name} container.*openAudio`));
      await assert.rejects(decodeStream(MONO, cut(stdout.subarray(0, 2000), [size])), error);
    }
  }
});

testOnBoth("gain changes while it runs", async () => {
  const decoder = new OpusDecoderStream(FLOAT, { gainDb: -20 });
  const levels = [];
  for await (const pcm of ReadableStream.from(await music()).pipeThrough(decoder)) {
    if (levels.push(rms(floatsOf(pcm))) === 4) decoder.configure({ gainDb: 0 });
  }
  assert(Math.abs(levels[8] / levels[2] - 10) < 0.5, `${levels}`);
});

testOnBoth("transferring a chunk leaves the others whole", async () => {
  const packets = (await voice()).with(5, LOST);
  for (const format of [MONO, { ...MONO, sampleRate: 44100 }]) {
    const moved = await Array.fromAsync(
      ReadableStream.from(packets).pipeThrough(new OpusDecoderStream(format)),
      (pcm) => structuredClone(pcm, { transfer: [pcm.buffer] }),
    );
    assert.deepEqual(concat(moved), (await decodeStream(format, packets)).pcm);
  }
});

testOnBoth("the pipe reader gives the same PCM, and decodes up to its threshold", async () => {
  const packets = await voice();
  const decoder = new OpusDecoderStream(MONO, { pipe: { pauseThreshold: 3 * 1920 } });
  const piping = ReadableStream.from(packets).pipeTo(decoder.writable);
  const { reader } = decoder;
  await nextTask();
  assert.equal(decoder.stats.decodedPackets, 3 + 1); // one more waits in the stream
  const { buffer, completed } = await reader.readAtLeast(1e6);
  assert(completed);
  assert.deepEqual(buffer.toBytes(), (await decodeStream(MONO, packets)).pcm);
  reader.complete();
  await piping;
});

testOnBoth("a chunk that is not bytes fails the stream", async () => {
  for (const chunk of [new Int16Array(4), bytesOf(LOST).buffer, undefined]) {
    await assert.rejects(decodeStream(MONO, [chunk]), hasCode("invalid-option", /Uint8Array/));
  }
});

Deno.test("the decoder stream refuses a wrong option at construction", () => {
  for (const options of [{ gainDb: "loud" }, { strict: 1 }, { fec: true }, { pipe: { size: 1 } }]) {
    const error = hasCode("invalid-option", /gain|strict|"size"/);
    assert.throws(() => new OpusDecoderStream(MONO, options), error);
  }
});

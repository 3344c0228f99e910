import { Buffer } from "node:buffer";
import assert from "node:assert/strict";
import { OpusDecoder, OpusDecoderStream, OpusEncoderStream } from "../../../src/codec/opus/mod.ts";
import { audioFormat, usualLayout } from "../../../src/pcm/format.ts";
import { succeed } from "../../support/process.ts";
import { bytesOf, concat } from "../../support/streams.ts";
import {
  decodeStream,
  encodeStream,
  FLOAT,
  floatsOf,
  hasCode,
  rms,
  strongest,
  testOn,
  testOnBoth,
  tones,
} from "./support.ts";

// deno-fmt-ignore
const TONES = { FL: 300, FR: 500, FC: 700, LFE: 80, BL: 1100, BR: 1300, BC: 1500, SL: 1700, SR: 1900 };
const FFMPEG_LAYOUTS = { 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1" };

const tonesOf = (layout) => layout.map((speaker) => TONES[speaker]);
const heard = (pcm, channels) => strongest(floatsOf(pcm), channels, Object.values(TONES));
const ffmpeg = async (args, input) =>
  (await succeed("ffmpeg", ["-v", "error", ...args.split(" ")], { input })).stdout;

/** The mapping and packets of an Ogg Opus file. */
function demux(ogg) {
  const packets = [];
  let parts = [];
  for (let at = 0; at < ogg.length;) {
    const lacing = ogg.subarray(at + 27, at + 27 + ogg[at + 26]);
    at += 27 + lacing.length;
    for (const size of lacing) {
      parts.push(ogg.subarray(at, at += size));
      if (size === 255) continue;
      packets.push(concat(parts));
      parts = [];
    }
  }
  const [family, streams, coupledStreams, ...table] = packets[0].subarray(18);
  return { mapping: { family, streams, coupledStreams, table }, packets: packets.slice(2) };
}

/** A Matroska file of the packets, which is the least that ffmpeg takes with no checksum. */
function mux({ family, streams, coupledStreams, table }, packets) {
  const element = (id, ...parts) => {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const size = Buffer.alloc(4);
    size.writeUInt32BE(0x10000000 + body.length);
    return Buffer.concat([Buffer.from(id, "hex"), size, body]);
  };
  const head = [1, table.length, 0, 0, 0x80, 0xbb, 0, 0, 0, 0, family, streams, coupledStreams];
  const track = element(
    "ae",
    element("d7", [1]),
    element("83", [2]),
    element("86", "A_OPUS"),
    element("63a2", "OpusHead", head, table),
    element("e1", element("9f", [table.length]), element("b5", [0x47, 0x3b, 0x80, 0])),
  );
  const blocks = packets.map((packet, i) => element("a3", [0x81, 0, 20 * i, 0x80], packet));
  return concat([
    element("1a45dfa3", element("4282", "matroska")),
    element(
      "18538067",
      element("1654ae6b", track),
      element("1f43b675", element("e7", [0]), ...blocks),
    ),
  ]);
}

testOn("system", "each channel that opusenc encoded comes out in its place", async () => {
  for (const [count, name] of Object.entries(FFMPEG_LAYOUTS)) {
    const format = audioFormat({ ...FLOAT, channels: Number(count) });
    const input = bytesOf(tones(tonesOf(format.layout), 9600));
    const wav = await ffmpeg(`-f f32le -ar 48000 -ch_layout ${name} -i - -f wav -`, input);
    const ogg = await succeed("opusenc", ["--quiet", "--ignorelength", "-", "-"], { input: wav });
    const { mapping, packets } = demux(ogg.stdout);
    const encoder = new OpusEncoderStream(format);
    await encoder.readable.cancel();
    assert.deepEqual(encoder.mapping, mapping);
    for (const layout of [format.layout, format.layout.toReversed()]) {
      for (const options of [{}, { mapping }]) {
        const { pcm } = await decodeStream({ ...format, layout }, packets, options);
        assert.deepEqual(heard(pcm, format.channels), tonesOf(layout), name);
      }
    }
  }
});

testOn("system", "ffmpeg finds each channel that we encoded in its place", async () => {
  for (const channels of [3, 4, 5, 6, 7, 8]) {
    const usual = usualLayout(channels);
    const layout = channels % 2 ? usual.toReversed() : usual;
    const encoder = new OpusEncoderStream({ ...FLOAT, channels, layout });
    const source = ReadableStream.from([tones(tonesOf(layout), 4800)]);
    const file = mux(encoder.mapping, await Array.fromAsync(source.pipeThrough(encoder)));
    assert.deepEqual(heard(await ffmpeg("-i - -f f32le -", file), channels), tonesOf(usual));
  }
});

testOn("system", "a decoder of the same format needs no mapping, whatever the layout", async () => {
  for (
    const [layout, family] of [
      [["FR", "FL"], 0],
      [["FL", "FR", "LFE"], 255],
      [["FL", "FR", "FC", "BC"], 255],
      [["FL", "FR", "FC", "LFE", "SL", "SR"], 1],
      [["SR", "BL", "LFE", "FC", "FL", "SL", "FR", "BR"], 1],
      [Object.keys(TONES), 255],
    ]
  ) {
    for (const named of [layout, null]) {
      const format = { ...FLOAT, sampleRate: 44100, channels: layout.length, layout: named };
      const encoder = new OpusEncoderStream(format);
      assert.equal(encoder.mapping.family, named || layout.length === 2 ? family : 255);
      const source = ReadableStream.from([tones(tonesOf(layout), 4410, 44100)]);
      const packets = await Array.fromAsync(source.pipeThrough(encoder));
      const { pcm } = await decodeStream({ ...format, sampleRate: 48000 }, packets);
      assert.deepEqual(heard(pcm, layout.length), tonesOf(layout));
    }
  }
});

testOn("system", "255 channels fit", async () => {
  const format = { sampleRate: 8000, channels: 255, sampleFormat: "f32" };
  const pitches = Array.from({ length: 255 }, (_, i) => 300 + 200 * (i % 7));
  const packets = await encodeStream(format, [tones(pitches, 320, 8000)], { complexity: 0 });
  const { pcm } = await decodeStream(format, packets, { strict: true });
  assert.deepEqual(strongest(floatsOf(pcm), 255, pitches.slice(0, 7), 8000), pitches);
});

testOn("system", "with a mapping, the decoder stream mixes to other channels", async () => {
  const surround = new OpusEncoderStream({ ...FLOAT, channels: 6 });
  const backRightOnly = ReadableStream.from([tones([0, 0, 0, 0, 0, 1300], 4800)]);
  const packets = await Array.fromAsync(backRightOnly.pipeThrough(surround));
  const { pcm } = await decodeStream({ ...FLOAT, channels: 2 }, packets, {
    mapping: surround.mapping,
  });
  const [left, right] = [0, 1].map((side) => rms(floatsOf(pcm).filter((_, i) => i % 2 === side)));
  assert(right > 0.03 && left < right / 10, `${left}, ${right}`);
});

testOnBoth("mono and stereo decode into each other, and into swapped stereo", async () => {
  const stereo = { ...FLOAT, channels: 2 };
  const packets = await encodeStream(stereo, [tones([300, 500], 4800)]);
  const swapped = await decodeStream({ ...stereo, layout: ["FR", "FL"] }, packets);
  assert.deepEqual(heard(swapped.pcm, 2), [500, 300]);
  assert.equal((await decodeStream(FLOAT, packets)).pcm.length, swapped.pcm.length / 2);
  const mono = await encodeStream(FLOAT, [tones([700], 4800)]);
  assert.deepEqual(heard((await decodeStream(stereo, mono)).pcm, 2), [700, 700]);
});

testOn("embedded", "more than two channels get the line that installs libopus", async () => {
  const format = { ...FLOAT, channels: 6 };
  const error = hasCode("unsupported", /6 channels, install libopus \(.*install.*opus/);
  await assert.rejects(OpusDecoder.create({ format }), error);
  await assert.rejects(encodeStream(format, [new Float32Array(6)]), error);
  await assert.rejects(decodeStream(format, []), error);
});

testOn("system", "a mapping that cannot be is refused", async () => {
  const good = { family: 1, streams: 2, coupledStreams: 1, table: [0, 2, 1] };
  const format = { ...FLOAT, channels: 3 };
  for (
    const change of [{ streams: 0 }, { coupledStreams: 3 }, { table: [0, 3, 1] }, { table: [] }, {
      family: 0,
    }, { channels: 3 }]
  ) {
    const mapping = { ...good, ...change };
    const error = hasCode("invalid-option", /mapping/);
    await assert.rejects(OpusDecoder.create({ format, mapping }), error);
    assert.throws(() => new OpusDecoderStream(format, { mapping }), error);
  }
  await assert.rejects(OpusDecoder.create({ format: FLOAT, mapping: good }), /must be 3/);
  const other = { ...format, layout: ["FL", "FR", "LFE"] };
  await assert.rejects(OpusDecoder.create({ format: other, mapping: good }), /FL FR FC in any/);
});

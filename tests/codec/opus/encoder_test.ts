import assert from "node:assert/strict";
import { OpusDecoder, OpusEncoder, OpusStatus } from "../../../src/codec/opus/mod.ts";
import { packetHasFec } from "../../../src/codec/opus/packet.ts";
import { bytesOf } from "../../support/streams.ts";
import {
  encodeFrames,
  FLOAT,
  hasCode,
  MONO,
  snr,
  speech,
  STEREO,
  testOnBoth,
  tones,
  toS16,
} from "./support.ts";

const meanBytes = (packets) =>
  packets.reduce((sum, { length }) => sum + length, 0) / packets.length;

testOnBoth("every frame length, rate and sample format survives a round trip", async () => {
  for (const frameDuration of [2.5, 5, 10, 20, 40, 60, 80, 100, 120]) {
    for (const sampleRate of [8000, 12000, 16000, 24000, 48000]) {
      const sampleFormat = sampleRate % 16000 ? "s16" : "f32";
      const format = { sampleRate, channels: 2, sampleFormat };
      using encoder = await OpusEncoder.create({ format, frameDuration, bitrate: 192000 });
      using decoder = await OpusDecoder.create({ format });
      assert.equal(encoder.packetFrames, sampleRate * frameDuration / 1000);
      const floats = tones([440, 660], sampleRate * 0.24, sampleRate);
      const input = sampleFormat === "s16" ? toS16(floats) : floats;
      const output = new input.constructor(input.length);
      let at = 0;
      for (const packet of encodeFrames(encoder, input)) {
        at += 2 * decoder.decode(packet, output.subarray(at));
      }
      assert.equal(decoder.finalRange, encoder.finalRange);
      const late = output.subarray(2 * encoder.lookaheadFrames, at);
      const quality = snr(input.subarray(0, late.length), late);
      assert(quality > 15, `${quality} dB at ${frameDuration} ms, ${sampleRate} Hz`);
    }
  }
});

testOnBoth("low-delay looks 2.5 ms ahead, and the other applications 6.5 ms", async () => {
  for (const [application, frames] of [["voip", 312], ["audio", 312], ["low-delay", 120]]) {
    using encoder = await OpusEncoder.create({ format: MONO, application });
    assert.equal(encoder.lookaheadFrames, frames);
  }
});

testOnBoth("bitrate, CBR and frame length change while it runs", async () => {
  using encoder = await OpusEncoder.create({ format: FLOAT, bitrate: 64000, vbr: false });
  const sizes = () => [
    ...new Set(encodeFrames(encoder, speech(19200)).map(({ length }) => length)),
  ];
  assert.deepEqual(sizes(), [160]);
  encoder.configure({ bitrate: 24000, vbr: undefined });
  assert.deepEqual(sizes(), [60]);
  encoder.configure({ frameDuration: 10 });
  assert.deepEqual(sizes(), [30]);
  encoder.configure({ bitrate: "auto", frameDuration: 20 });
  assert.deepEqual(sizes(), [128]); // libopus's 51 kb/s for mono at 48 kHz
  encoder.configure({ vbr: true });
  assert(sizes().length > 3);
});

testOnBoth("the top bitrate fits in maxPacketBytes at 120 ms", async () => {
  const options = { format: STEREO, frameDuration: 120, bitrate: 600000 };
  using encoder = await OpusEncoder.create(options);
  const [packet] = encodeFrames(encoder, toS16(tones([440, 660], 5760)));
  assert(packet.length > 7500 && packet.length < encoder.maxPacketBytes, `${packet.length}`);
});

testOnBoth("complexity and expected loss reach the codec", async () => {
  const packets = async (settings) => {
    using encoder = await OpusEncoder.create({
      format: FLOAT,
      application: "voip",
      bitrate: 16000,
    });
    encoder.configure(settings);
    return encodeFrames(encoder, speech(9600));
  };
  assert.deepEqual(await packets({ expectedLoss: 0 }), await packets({}));
  assert.notDeepEqual(await packets({ expectedLoss: 40 }), await packets({}));
  assert.notDeepEqual(await packets({ complexity: 0 }), await packets({ complexity: 10 }));
});

testOnBoth("fec alone is enough to send FEC, and can be switched off again", async () => {
  using encoder = await OpusEncoder.create({ format: FLOAT, fec: true });
  assert(encodeFrames(encoder, speech(19200)).some((packet) => packetHasFec(packet)));
  encoder.configure({ fec: false });
  assert(!encodeFrames(encoder, speech(19200)).slice(1).some((packet) => packetHasFec(packet)));
});

testOnBoth("DTX shrinks silence to packets that need not be sent", async () => {
  using encoder = await OpusEncoder.create({ format: MONO, application: "voip", bitrate: 16000 });
  const silence = new Int16Array(48000);
  assert(encodeFrames(encoder, silence).every(({ length }) => length > 2));
  encoder.configure({ dtx: true });
  assert(meanBytes(encodeFrames(encoder, silence).slice(15)) < 2);
});

testOnBoth("unaligned bytes and shared memory encode as the typed array does", async () => {
  for (const [format, samples] of [[MONO, toS16(speech(960))], [FLOAT, speech(960)]]) {
    const unaligned = new Uint8Array(samples.byteLength + 1).subarray(1);
    const shared = new Uint8Array(new SharedArrayBuffer(samples.byteLength));
    const packets = [];
    for (const pcm of [samples, unaligned, shared]) {
      bytesOf(pcm).set(bytesOf(samples));
      using encoder = await OpusEncoder.create({ format });
      const packet = new Uint8Array(1500);
      packets.push(packet.slice(0, encoder.encode(pcm, packet)));
    }
    assert.deepEqual(packets, [packets[0], packets[0], packets[0]]);
  }
});

testOnBoth("NaN and overshoot do not spoil what follows", async () => {
  using encoder = await OpusEncoder.create({ format: FLOAT, bitrate: 128000 });
  using decoder = await OpusDecoder.create({ format: FLOAT });
  const input = tones([440], 19200);
  input.set([NaN, Infinity, -Infinity, 1e30, 4], 100);
  const output = new Float32Array(960);
  for (const packet of encodeFrames(encoder, input)) {
    decoder.decode(packet, output);
    assert(output.every(Number.isFinite));
  }
  assert(snr(input.subarray(-960 - 312, -312), output) > 15);
});

testOnBoth("the encoder stays inside its buffers, and gives a status for wrong ones", async () => {
  using encoder = await OpusEncoder.create({ format: FLOAT, bitrate: 256000 });
  const room = new Uint8Array(100).fill(0xaa);
  for (const frames of [0, 480, 959, 961]) {
    assert.equal(encoder.encode(speech(frames), room), OpusStatus.badArgument);
  }
  assert.equal(encoder.encode(speech(960), room.subarray(0, 0)), OpusStatus.bufferTooSmall);
  const bytes = encoder.encode(speech(960), room.subarray(0, 40));
  assert(bytes > 0 && bytes <= 40);
  assert(room.subarray(40).every((byte) => byte === 0xaa));
});

testOnBoth("a wrong setting is named, with what it accepts, and changes nothing", async () => {
  using encoder = await OpusEncoder.create({ format: MONO, bitrate: 64000, vbr: false });
  for (
    const [settings, message] of [
      [{ frameDuration: 25 }, /frameDuration must be one of 2\.5, 5, /],
      [{ bitrate: 96 }, /bitrate must be "auto" or whole bits per second from 500/],
      [{ bitrate: "64000" }, /bitrate/],
      [{ bitrate: NaN }, /bitrate/],
      [{ application: "music" }, /application must be one of "voip", "audio", "low-delay"/],
      [{ bitrate: 8000, complexity: 11 }, /complexity must be a whole number from 0 to 10/],
      [{ expectedLoss: 0.1 }, /expectedLoss/],
      [{ fec: 1 }, /fec must be true or false/],
      [{ bitRate: 1000 }, /no option "bitRate"/],
    ]
  ) {
    const error = hasCode("invalid-option", message);
    await assert.rejects(OpusEncoder.create({ format: MONO, ...settings }), error);
    assert.throws(() => encoder.configure(settings), error);
  }
  assert.throws(() => encoder.configure({ application: "voip" }), /fixed for the life/);
  encoder.configure({ application: "audio" });
  assert.equal(encodeFrames(encoder, new Int16Array(960))[0].length, 160);
});

testOnBoth("a format that libopus does not take is refused", async () => {
  for (const change of [{ sampleRate: 44100 }, { sampleFormat: "s24" }, { byteOrder: "big" }]) {
    const error = hasCode("invalid-option", new RegExp(Object.keys(change)[0]));
    await assert.rejects(OpusEncoder.create({ format: { ...MONO, ...change } }), error);
    await assert.rejects(OpusDecoder.create({ format: { ...MONO, ...change } }), error);
  }
});

testOnBoth("codecs that take turns give what each gives alone", async () => {
  const inputs = [speech(9600), tones([440, 660], 9600)];
  const create = (i) => OpusEncoder.create({ format: { ...FLOAT, channels: i + 1 } });
  using mono = await create(0);
  using stereo = await create(1);
  const together = [[], []];
  for (let at = 0; at < 9600; at += 960) {
    together[0].push(...encodeFrames(mono, inputs[0].subarray(at, at + 960)));
    together[1].push(...encodeFrames(stereo, inputs[1].subarray(2 * at, 2 * at + 1920)));
    (await create(at % 2)).close();
  }
  for (const i of [0, 1]) {
    using alone = await create(i);
    assert.deepEqual(together[i], encodeFrames(alone, inputs[i]));
  }
});

testOnBoth("a closed encoder throws", async () => {
  const encoder = await OpusEncoder.create({ format: MONO });
  encoder.close();
  encoder.close();
  assert.throws(
    () => encoder.encode(new Int16Array(960), new Uint8Array(99)),
    hasCode("closed", /is closed/),
  );
  assert.throws(() => encoder.configure({ bitrate: 8000 }), hasCode("closed", /is closed/));
  assert.throws(() => encoder.finalRange, hasCode("closed", /is closed/));
});

Deno.test("new in place of create says what to write", () => {
  const format = { sampleRate: 48000, channels: 1, sampleFormat: "s16" };
  assert.throws(() => new OpusEncoder({ format }), /await OpusEncoder\.create/);
});

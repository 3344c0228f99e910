import assert from "node:assert/strict";
import { OpusDecoder, OpusEncoder, OpusStatus } from "../../../src/codec/opus/mod.ts";
import { packetHasFec } from "../../../src/codec/opus/packet.ts";
import { bytesOf, check, fc } from "../../support/streams.ts";
import {
  CORRUPT,
  encodeFrames,
  FLOAT,
  hasCode,
  LOST,
  MONO,
  rms,
  snr,
  speech,
  STEREO,
  testOnBoth,
  tones,
  WITH_FEC,
} from "./support.ts";

async function packetsOf(samples, settings) {
  using encoder = await OpusEncoder.create({ format: FLOAT, ...settings });
  return encodeFrames(encoder, samples);
}

/** Decodes `packets`, then lets `last` fill the same 20 ms buffer. */
async function after(packets, last, options) {
  using decoder = await OpusDecoder.create({ format: FLOAT, ...options });
  const pcm = new Float32Array(960);
  for (const packet of packets) decoder.decode(packet, pcm);
  last?.(decoder, pcm);
  return pcm;
}

testOnBoth("concealment carries a tone on, for exactly the time asked", async () => {
  const packets = await packetsOf(tones([400], 9600));
  const concealed = await after(packets.slice(0, 9), (decoder, pcm) => {
    assert.equal(decoder.conceal(480, pcm.fill(9)), 480);
  });
  assert(snr((await after(packets)).subarray(0, 480), concealed) > 10);
  assert(concealed.subarray(480).every((sample) => sample === 9));
});

testOnBoth("FEC comes nearer to a lost packet than concealment does", async () => {
  const packets = await packetsOf(speech(19200), WITH_FEC);
  let advantage = 0;
  for (let lost = 8; lost < 18; lost++) {
    const before = packets.slice(0, lost);
    const truth = await after(packets.slice(0, lost + 1));
    const rebuilt = await after(before, (opus, pcm) => opus.decodeFec(packets[lost + 1], 960, pcm));
    const concealed = await after(before, (opus, pcm) => opus.conceal(960, pcm));
    advantage += (snr(truth, rebuilt) - snr(truth, concealed)) / 10;
  }
  assert(advantage > 6, `${advantage} dB`);
});

testOnBoth(
  "decodeFec differs from concealment just where a packet is seen to have FEC",
  async () => {
    const packets = await packetsOf(speech(28800), WITH_FEC);
    for (let next = 1; next < packets.length; next++) {
      const before = packets.slice(Math.max(0, next - 2), next);
      const rebuilt = await after(before, (opus, pcm) => opus.decodeFec(packets[next], 960, pcm));
      const concealed = await after(before, (opus, pcm) => opus.conceal(960, pcm));
      assert.equal(
        snr(concealed, rebuilt) < Infinity,
        packetHasFec(packets[next]),
        `packet ${next}`,
      );
    }
  },
);

testOnBoth("gain is in dB, can change, and outlasts a reset", async () => {
  const packets = await packetsOf(tones([400], 4800));
  const plain = await after(packets);
  const halved = await after(packets, undefined, { gainDb: -6.02 });
  assert(Math.abs(rms(halved) / rms(plain) - 0.5) < 0.001);
  const again = await after(packets, (decoder, pcm) => {
    decoder.configure({ gainDb: -6.02 });
    decoder.reset();
    for (const packet of packets) decoder.decode(packet, pcm);
  });
  assert.deepEqual(again, halved);
  await assert.rejects(after([], undefined, { gainDb: 200 }), hasCode("invalid-option", /gain/));
});

testOnBoth("bad data and wrong buffers give a status", async () => {
  const [packet] = await packetsOf(speech(960));
  using decoder = await OpusDecoder.create({ format: MONO });
  const pcm = new Int16Array(20000);
  for (const bad of [LOST, CORRUPT, Uint8Array.of(0xf9, 1), new Uint8Array(61441)]) {
    assert.equal(decoder.decode(bad, pcm), OpusStatus.invalidPacket);
  }
  for (const frames of [0, -120, 100, 120.5, 5880, 2 ** 32 + 120, NaN]) {
    assert.equal(decoder.conceal(frames, pcm), OpusStatus.badArgument);
  }
  for (const short of [pcm.subarray(0, 0), pcm.subarray(0, 959)]) {
    assert.equal(decoder.decode(packet, short), OpusStatus.bufferTooSmall);
    assert.equal(decoder.conceal(960, short), OpusStatus.bufferTooSmall);
  }
  assert.equal(decoder.decode(packet, pcm), 960);
});

testOnBoth("random bytes never write past the buffer", async () => {
  using decoder = await OpusDecoder.create({ format: STEREO });
  const pcm = new Uint8Array(4 * 6000);
  const room = fc.integer({ min: 0, max: 4 * 5900 });
  const packets = fc.uint8Array({ maxLength: 400, size: "max" });
  check(
    fc.property(packets, room, fc.boolean(), (packet, bytes, fec) => {
      const output = pcm.fill(0xaa).subarray(0, bytes);
      const frames = fec ? decoder.decodeFec(packet, 2880, output) : decoder.decode(packet, output);
      assert(frames * 4 <= bytes);
      assert(pcm.subarray(frames > 0 ? frames * 4 : bytes).every((byte) => byte === 0xaa));
    }),
    400,
  );
});

testOnBoth("an unaligned view gets the same samples", async () => {
  const packets = await packetsOf(speech(2880));
  const unaligned = new Uint8Array(3841).subarray(1);
  await after(packets.slice(0, 2), (decoder) => decoder.decode(packets[2], unaligned));
  assert.deepEqual(unaligned, bytesOf(await after(packets)));
});

testOnBoth("a closed decoder throws", async () => {
  const decoder = await OpusDecoder.create({ format: MONO });
  decoder.close();
  const pcm = new Int16Array(960);
  for (
    const use of [
      () => decoder.decode(Uint8Array.of(0xf8), pcm),
      () => decoder.conceal(960, pcm),
      () => decoder.reset(),
      () => decoder.configure({}),
      () => decoder.finalRange,
    ]
  ) assert.throws(use, hasCode("closed", /is closed/));
});

import assert from "node:assert/strict";
import { OpusDecoder, OpusEncoder, opusInfo } from "../../../src/codec/opus/mod.ts";
import {
  gapPackets,
  packetChannels,
  packetFrames,
  packetHasFec,
} from "../../../src/codec/opus/packet.ts";
import { check, fc } from "../../support/streams.ts";
import { encodeFrames, FLOAT, speech, testOn } from "./support.ts";

testOn("system", "a packet's length and channels are libopus's, for every header", async () => {
  const { symbols } = Deno.dlopen(
    (await opusInfo()).path,
    {
      opus_packet_get_nb_samples: { parameters: ["buffer", "i32", "i32"], result: "i32" },
      opus_packet_get_nb_channels: { parameters: ["buffer"], result: "i32" },
    },
  );
  for (let header = 0; header < 0x10000; header++) {
    const packet = Uint8Array.of(header >> 8, header & 0xff).subarray(0, header & 0xff ? 2 : 1);
    const frames = symbols.opus_packet_get_nb_samples(packet, packet.length, 48000);
    assert.equal(Math.max(0, packetFrames(packet)), Math.max(0, frames), `${packet}`);
    assert.equal(packetChannels(packet), symbols.opus_packet_get_nb_channels(packet));
  }
  assert(packetFrames(new Uint8Array(0)) < 0);
});

testOn("system", "FEC is seen while the encoder sends it, in every kind of packet", async () => {
  const voice = speech(5760 * 5);
  for (const channels of [1, 2, 3]) {
    const format = { ...FLOAT, channels, layout: null };
    const pcm = Float32Array.from(
      { length: voice.length * channels },
      (_, i) => voice[Math.floor(i / channels)],
    );
    for (const frameDuration of [10, 20, 40, 60, 120]) {
      for (const [fec, vbr] of [[true, true], [true, false], [false, true], [false, false]]) {
        const options = { format, frameDuration, fec, vbr, bitrate: 32000 * channels };
        using encoder = await OpusEncoder.create({
          ...options,
          application: "voip",
          complexity: 1,
        });
        const packets = encodeFrames(encoder, pcm);
        const found = packets.map((packet) => packetHasFec(packet, encoder.mapping.streams));
        const share = found.filter(Boolean).length / found.length;
        assert(!found[0], "nothing precedes the first packet");
        assert(fec ? share > 0.5 : share === 0, `${share} with ${JSON.stringify(options)}`);
      }
    }
  }
});

Deno.test("no bytes make the header readers throw", () =>
  check(
    fc.property(fc.uint8Array({ maxLength: 12 }), fc.integer({ min: 1, max: 3 }), (bytes, n) => {
      const frames = packetFrames(bytes);
      assert(frames < 0 || (frames % 120 === 0 && frames <= 5760));
      assert(!packetHasFec(bytes, n) || (frames > 0 && bytes.length > 1));
    }),
    2000,
  ));

testOn("system", "gap packets decode to the length of the gap", () =>
  check(fc.asyncProperty(
    fc.integer({ min: 0, max: 20000 }),
    fc.option(fc.uint8Array({ maxLength: 1 }), { nil: undefined }),
    fc.constantFrom([1, 1], [2, 1], [6, 4]),
    async (gap, previous, [channels, streams]) => {
      using decoder = await OpusDecoder.create({ format: { ...FLOAT, channels } });
      const pcm = new Float32Array(5760 * channels);
      let frames = 0;
      for (const packet of gapPackets(gap, previous, streams)) {
        assert.equal(decoder.decode(packet, pcm), packetFrames(packet));
        frames += packetFrames(packet);
      }
      assert.equal(frames, gap - gap % 120);
    },
  )));

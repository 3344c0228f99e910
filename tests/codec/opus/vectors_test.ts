import assert from "node:assert/strict";
import { OpusDecoder } from "../../../src/codec/opus/mod.ts";
import { packetFrames } from "../../../src/codec/opus/packet.ts";
import { dataPath, testWithData } from "../../support/data.ts";
import { decodeStream, readBit, STEREO, testOnBoth } from "./support.ts";

function vectors() {
  const names = [...Deno.readDirSync(dataPath("vectors"))].map(({ name }) => name)
    .filter((name) => name.endsWith(".bit"));
  assert(names.length >= 4);
  return names.map((name) => ({ name, records: readBit(dataPath(`vectors/${name}`)) }));
}

testOnBoth("every .bit vector decodes with the final ranges that it records", async () => {
  for (const { name, records } of vectors()) {
    for (const [sampleRate, channels, sampleFormat] of [[48000, 2, "s16"], [16000, 1, "f32"]]) {
      using decoder = await OpusDecoder.create({ format: { sampleRate, channels, sampleFormat } });
      const pcm = new Uint8Array(decoder.maxFrames * 8);
      let total = 0;
      for (const [i, { packet, finalRange }] of records.entries()) {
        const frames = decoder.decode(packet, pcm);
        assert.equal(decoder.finalRange, finalRange, `${name}, packet ${i}`);
        assert.equal(packetFrames(packet), frames * 48000 / sampleRate);
        total += frames;
      }
      assert.equal(total, 8 * sampleRate, name);
    }
  }
}, testWithData);

testOnBoth("the decoder stream gives every vector its full length, strictly", async () => {
  for (const { name, records } of vectors()) {
    const packets = records.map(({ packet }) => packet);
    const { pcm } = await decodeStream({ ...STEREO, sampleRate: 44100 }, packets, { strict: true });
    assert.equal(pcm.length / 4, 8 * 44100, name);
  }
}, testWithData);

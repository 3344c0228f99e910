import assert from "node:assert/strict";
import { OpusDecoder, OpusEncoder } from "../../../src/codec/opus/mod.ts";
import { assertRefused, NOT_ARRAYS, NOT_OPTIONS, unusable } from "../../support/arguments.ts";
import { FLOAT, hasCode, MONO, testOnBoth } from "./support.ts";

const SILENCE = Uint8Array.of(0xf8, 0xff, 0xfe);

for (
  const [format, Samples, Other] of [[MONO, Int16Array, Float32Array], [
    FLOAT,
    Float32Array,
    Int16Array,
  ]]
) {
  const bytes = 960 * Samples.BYTES_PER_ELEMENT;
  const notBytes = [...NOT_ARRAYS, ...unusable(Uint8Array), new Samples(960)];
  // The last two have the right size, so only their kind tells that they would be noise.
  const notPcm = [
    ...NOT_ARRAYS,
    ...unusable(Uint8Array),
    ...unusable(Samples),
    new Other(new ArrayBuffer(bytes)),
    new Uint32Array(new ArrayBuffer(bytes)),
  ];

  testOnBoth(`${format.sampleFormat}: a wrong argument is refused and does no harm`, async () => {
    using encoder = await OpusEncoder.create({ format });
    using decoder = await OpusDecoder.create({ format });
    const [pcm, room] = [new Samples(960), new Uint8Array(4000)];
    const notFrames = [undefined, null, "960", 960n, [960], Symbol()];
    assertRefused(notPcm, (wrong) => encoder.encode(wrong, room));
    assertRefused(notBytes, (wrong) => encoder.encode(pcm, wrong));
    assertRefused(notBytes, (wrong) => decoder.decode(wrong, pcm));
    assertRefused(notPcm, (wrong) => decoder.decode(SILENCE, wrong));
    assertRefused(notFrames, (wrong) => decoder.conceal(wrong, pcm));
    assertRefused(notPcm, (wrong) => decoder.conceal(960, wrong));
    assertRefused(notBytes, (wrong) => decoder.decodeFec(wrong, 960, pcm));
    assertRefused(notFrames, (wrong) => decoder.decodeFec(SILENCE, wrong, pcm));
    assertRefused(notPcm, (wrong) => decoder.decodeFec(SILENCE, 960, wrong));
    assertRefused(NOT_OPTIONS, (wrong) => encoder.configure(wrong));
    assertRefused(NOT_OPTIONS, (wrong) => decoder.configure(wrong));
    assert.equal(decoder.decode(room.subarray(0, encoder.encode(pcm, room)), pcm), 960);
  });

  testOnBoth(`${format.sampleFormat}: shared and resizable buffers work`, async () => {
    using encoder = await OpusEncoder.create({ format });
    using decoder = await OpusDecoder.create({ format });
    for (const Memory of [SharedArrayBuffer, ArrayBuffer]) {
      for (const options of [undefined, { maxByteLength: 2 * bytes }]) {
        const [pcm, room] = [Samples, Uint8Array].map((View) =>
          new View(new Memory(bytes, options))
        );
        assert.equal(decoder.decode(room.subarray(0, encoder.encode(pcm, room)), pcm), 960);
      }
    }
  });
}

testOnBoth("wrong or missing options are refused", async () => {
  for (const Codec of [OpusEncoder, OpusDecoder]) {
    for (const wrong of [...NOT_OPTIONS, {}]) {
      await assert.rejects(Codec.create(wrong), hasCode("invalid-option", /must be/));
      await assert.rejects(
        Codec.create({ format: wrong }),
        hasCode("invalid-option", /format|sampleRate/),
      );
      const direct = () => new Codec(wrong, { format: MONO });
      assert.throws(direct, hasCode("invalid-option", /create/));
    }
  }
  for (const table of [...NOT_OPTIONS, { length: 2 ** 32 }, [Symbol()], [0n]]) {
    const mapping = { family: 0, streams: 1, coupledStreams: 0, table };
    await assert.rejects(
      OpusDecoder.create({ format: MONO, mapping }),
      hasCode("invalid-option", /mapping/),
    );
  }
});

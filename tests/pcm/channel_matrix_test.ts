import assert from "node:assert/strict";
import { SPEAKERS } from "../../src/pcm/format.ts";
import { succeed, tempDir } from "../support/process.ts";
import { bytesOf, check, fc } from "../support/streams.ts";
import { convert, format, noise } from "./signals.ts";

/** Floats with the speakers that a string names, or with so many channels of no position. */
const laidOut = (speakers) =>
  typeof speakers === "number"
    ? format({ channels: speakers, layout: null })
    : format({ channels: speakers.split(" ").length, layout: speakers.split(" ") });

const mix = (from, to, samples, options?) => [
  ...new Float32Array(
    convert(laidOut(from), laidOut(to), Float32Array.from(samples), options).buffer,
  ),
];

function assertNear(actual, expected, message?) {
  assert.equal(actual.length, expected.length, message);
  const near = actual.every((value, i) => Math.abs(value - expected[i]) < 1e-6);
  assert.ok(near, `${message}: ${actual.slice(0, 8)} is not ${expected.slice(0, 8)}`);
}

const MONO = "FC";
const STEREO = "FL FR";
const QUAD = "FL FR BL BR";
const BACK_5_1 = "FL FR FC LFE BL BR";
const SIDE_5_1 = "FL FR FC LFE SL SR";
const FULL_6_1 = "FL FR FC LFE BC SL SR";
const FULL_7_1 = "FL FR FC LFE BL BR SL SR";
const SDL_3 = "FL FR LFE";
const SDL_5 = "FL FR LFE BL BR";

Deno.test("mixes between the usual layouts, and SDL's, agree with ffmpeg", async () => {
  using folder = tempDir();
  const targets = [MONO, STEREO, SDL_3, QUAD, SDL_5, BACK_5_1, SIDE_5_1, FULL_6_1, FULL_7_1];
  const sources = [...targets.slice(1), "FL FR FC", "FL FR FC BC", "FL FR FC LFE BL BR FLC FRC"];
  const name = (speakers) => speakers.replaceAll(" ", "+");
  for (const from of sources) {
    const input = noise(laidOut(from).channels * 16);
    const filter = (to) => `aresample=ochl=${name(to)}:rematrix_maxval=1:osf=flt`;
    await succeed("ffmpeg", [
      ...["-v", "error", "-y", "-f", "f32le", "-ch_layout", name(from), "-i", "-"],
      ...targets.flatMap((to) => ["-af", filter(to), "-f", "f32le", `${folder.path}/${name(to)}`]),
    ], { input: bytesOf(input) });
    for (const to of targets) {
      // ffmpeg folds a lone back pair into 6.1's back centre. Here it moves to the side pair.
      if (to === FULL_6_1 && from.includes("BL") && !from.includes("SL")) continue;
      const theirs = new Float32Array(Deno.readFileSync(`${folder.path}/${name(to)}`).buffer);
      assertNear(mix(from, to, input), theirs, `${from} to ${to}`);
    }
  }
});

Deno.test("mono plays at full level from the centre, or else from both front speakers", () => {
  assert.deepEqual(mix(MONO, STEREO, [0.75]), [0.75, 0.75]);
  assert.deepEqual(mix(1, STEREO, [0.75]), [0.75, 0.75]);
  assert.deepEqual(mix(MONO, SDL_5, [0.75]), [0.75, 0.75, 0, 0, 0]);
  assert.deepEqual(mix(MONO, BACK_5_1, [0.75]), [0, 0, 0.75, 0, 0, 0]);
  assert.deepEqual(mix(MONO, 3, [0.75]), [0.75, 0.75, 0]);
  assert.deepEqual(mix("LFE", MONO, [0.75]), [0.75]);
});

Deno.test("the side and back pairs stand in for each other exactly", () => {
  const samples = [...noise(6)];
  assert.deepEqual(mix(SIDE_5_1, BACK_5_1, samples), samples);
  assert.deepEqual(mix(BACK_5_1, SIDE_5_1, samples), samples);
});

Deno.test("channels with no position keep their numbers, and wrap round if too many", () => {
  assert.deepEqual(mix(2, STEREO, [0.5, 0.25]), [0.5, 0.25]);
  assert.deepEqual(mix(STEREO, 4, [0.5, 0.25]), [0.5, 0.25, 0, 0]);
  assert.deepEqual(mix(2, MONO, [0.5, 0.25]), [0.375]);
  assert.deepEqual(mix(4, STEREO, [0.5, 0.25, 1, 0]), [0.75, 0.125]);
});

Deno.test("between any two layouts nothing clips, and no channel but LFE is lost", async () => {
  const layouts = fc.oneof(
    fc.shuffledSubarray([...SPEAKERS], { minLength: 1 }).map((speakers) => speakers.join(" ")),
    fc.shuffledSubarray([...SPEAKERS], { minLength: 1, maxLength: 3 }).map((all) => all.join(" ")),
    fc.integer({ min: 1, max: 40 }),
  );
  const holds = (from, to) => {
    const { channels, layout } = laidOut(from);
    assert.ok(Math.max(...mix(from, to, Array(channels).fill(1))) < 1 + 1e-6);
    for (let channel = 0; channel < channels; channel++) {
      const alone = Array.from({ length: channels }, (_, i) => Number(i === channel));
      assert.ok(layout?.[channel] === "LFE" || Math.max(...mix(from, to, alone)) > 0.01);
    }
  };
  await check(fc.property(layouts, layouts, holds), 300);
});

Deno.test("an added channel is silent in every sample format", () => {
  for (const sampleFormat of ["u8", "s16", "s24", "s32", "f64", "mulaw", "alaw"]) {
    const to = format({ sampleFormat, channels: 4 });
    const input = convert(laidOut(STEREO), { ...to, channels: 2 }, Float32Array.of(0.5, -0.5));
    const expected = convert(laidOut(QUAD), to, Float32Array.of(0.5, -0.5, 0, 0));
    assert.deepEqual(convert({ ...to, channels: 2 }, to, input), expected, sampleFormat);
  }
});

Deno.test("a custom matrix is used as given, row by output", () => {
  const matrix = [[1, 1], [1, -1], [0, 4]];
  assert.deepEqual(mix(STEREO, 3, [0.5, 0.25], { matrix }), [0.75, 0.25, 1]);
  assert.deepEqual(mix(STEREO, STEREO, [0.5, 0.25], { matrix: [[0, 1], [1, 0]] }), [0.25, 0.5]);
  assert.deepEqual(mix(STEREO, MONO, [NaN, 0.25], { matrix: [[0, 2]] }), [0.5]);
});

Deno.test("a mix of s32 keeps all 32 bits", () => {
  const from = format({ sampleFormat: "s32", channels: 2 });
  const output = convert(from, { ...from, channels: 1 }, Int32Array.of(2000000001, 2000000005));
  assert.deepEqual([...new Int32Array(output.buffer)], [2000000003]);
});

Deno.test("a matrix of the wrong shape is refused, with the shape that is needed", () => {
  for (const matrix of [[[1], [1]], [[1]], [[1, NaN]], [[1, "1"]], [Array(2)], [], "mono", null]) {
    assert.throws(() => mix(STEREO, MONO, [], { matrix }), {
      code: "invalid-option",
      message: /matrix must be 1 × 2 finite gains/,
    });
  }
});

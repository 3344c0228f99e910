import assert from "node:assert/strict";
import { Resampler } from "../../src/pcm/resampler.ts";
import { succeed } from "../support/process.ts";
import { bytesOf, check, concat, cut, cuts, fc } from "../support/streams.ts";
import { errorLevel, idealSine, noise, sine } from "./signals.ts";

// deno-fmt-ignore
const RATE_PAIRS = [
  [44100, 48000], [48000, 44100], [44101, 48000], [48000, 44101], [48000, 47999], [8000, 48000],
  [48000, 16000], [8000, 192000], [192000, 44100], [96000, 48000], [11025, 48000], [96001, 8000],
  [768000, 1000], [767999, 1000], [1000, 768000], [1001, 768000],
];

const mono = (fromRate, toRate) => new Resampler({ channels: 1, fromRate, toRate });
const drifting = (channels, toRate = 48000) =>
  new Resampler({ channels, fromRate: 48000, toRate, adjustable: true });

/** All the output for some pieces of input. `before` runs ahead of each piece. */
function run(resampler, pieces, channels = 1, before = (_index) => {}) {
  const outputs = pieces.map((piece, i) => {
    const output = new Float32Array(resampler.maxOutputFrames(piece.length / channels) * channels);
    before(i);
    return output.slice(0, resampler.process(piece, output) * channels);
  });
  const tail = new Float32Array(resampler.maxOutputFrames(0) * channels);
  outputs.push(tail.subarray(0, resampler.flush(tail) * channels));
  return new Float32Array(concat(outputs).buffer);
}

/** Long enough to leave 200 frames of the lower rate between the two edges. */
const toneFrames = (from, to) => Math.ceil(350 * Math.max(1, from / to));

/** The level of all that a sine of the same frequency, with any gain, does not explain. */
function levelBesideTone(output, cycles, margin) {
  let along = 0, energy = 0;
  for (let i = margin; i < output.length - margin; i++) {
    along += output[i] * idealSine(cycles, i);
    energy += idealSine(cycles, i) ** 2;
  }
  return errorLevel(output, (i) => idealSine(cycles, i) * along / energy, margin);
}

for (const [from, to] of RATE_PAIRS) {
  const nyquist = Math.min(from, to) / 2;
  const resampler = () => mono(from, to);
  const toneThrough = (hertz) => run(resampler(), [sine(hertz / from, toneFrames(from, to))]);
  const margin = () => resampler().delayFrames + 1;

  Deno.test(`${from} → ${to}: the pass band keeps level and time to 120 dB`, () => {
    for (const share of [0.01, 0.2, 0.5, 0.7, 0.8, 0.84, 0.85, 19000 / 22050]) {
      const hertz = nyquist * share;
      const level = errorLevel(toneThrough(hertz), (i) => idealSine(hertz / to, i), margin());
      assert.ok(level < -120, `${level} dB at ${hertz} Hz`);
    }
  });

  Deno.test(`${from} → ${to}: images and aliases stay below -110 dB`, () => {
    for (const share of [0.88, 0.93, 0.97, 0.99, 0.996, 0.9999]) {
      const level = levelBesideTone(toneThrough(nyquist * share), nyquist * share / to, margin());
      assert.ok(level < -110, `${level} dB at ${nyquist * share} Hz`);
    }
    const above = [1.00001, 1.002, 1.005, 1.01, 1.05, 1.5, 1.99, 2.7, 0.9999 * from / to];
    for (const hertz of above.map((share) => share * nyquist)) {
      if (hertz <= nyquist || hertz >= from / 2) continue;
      const level = errorLevel(toneThrough(hertz), () => 0, margin());
      assert.ok(level < -110, `${level} dB at ${hertz} Hz`);
    }
  });
}

Deno.test("44100 → 48000: every tone up to 19 kHz keeps to 125 dB", () => {
  for (let hertz = 19_000; hertz > 0; hertz -= 97) {
    const output = run(mono(44100, 48000), [sine(hertz / 44100, 2000)]);
    const level = errorLevel(output, (i) => idealSine(hertz / 48000, i), 100);
    assert.ok(level < -125, `${level} dB at ${hertz} Hz`);
  }
});

Deno.test("the output agrees with soxr's, from the first frame to the last", async () => {
  const frames = 9001;
  const input = sine(0.02, frames).map((x, i) => x * Math.sin(Math.PI * i / frames) ** 2 / 2);
  for (const [from, to] of [[44100, 48000], [48000, 8000], [8000, 44101]]) {
    const { stdout } = await succeed("ffmpeg", [
      ...["-v", "error", "-f", "f32le", "-ar", `${from}`, "-i", "-"],
      ...["-af", `aresample=${to}:resampler=soxr:precision=28`, "-f", "f32le", "-"],
    ], { input: bytesOf(input) });
    const theirs = new Float32Array(stdout.slice().buffer);
    const ours = run(mono(from, to), [input]);
    assert.equal(ours.length, theirs.length);
    assert.ok(errorLevel(ours, (i) => theirs[i], 0) < -120);
  }
});

Deno.test("for any rates the length is exact, and no more than delayFrames is held back", async () => {
  const rates = fc.oneof(
    fc.integer({ min: 1000, max: 768_000 }),
    fc.integer({ min: 8, max: 96 }).map((kilohertz) => kilohertz * 1000),
  );
  const holds = (from, to, frames) => {
    const resampler = mono(from, to);
    const output = new Float32Array(resampler.maxOutputFrames(frames));
    const early = resampler.process(new Float32Array(frames), output);
    const late = resampler.flush(output.subarray(early));
    assert.equal(early + late, Math.round(frames * to / from));
    assert.ok(late <= resampler.delayFrames);
  };
  await check(fc.property(rates, rates, fc.nat(600), holds), 200);
});

Deno.test("44.1 → 48 kHz and back hold back no more than 1.5 ms", () => {
  assert.ok(mono(44100, 48000).delayFrames / 48 <= 1.5);
  assert.ok(mono(48000, 44100).delayFrames / 44.1 <= 1.5);
});

Deno.test("each of many channels comes out as it would alone", () => {
  for (const channels of [2, 3, 8]) {
    for (const toRate of [48000, 48001]) {
      const input = noise(channels * 700);
      const output = run(new Resampler({ channels, fromRate: 44100, toRate }), [input], channels);
      for (let channel = 0; channel < channels; channel++) {
        const pick = (samples) => samples.filter((_, i) => i % channels === channel);
        const alone = run(mono(44100, toRate), [pick(input)]);
        assert.ok(errorLevel(pick(output), (i) => alone[i], 0) < -130);
      }
    }
  }
});

Deno.test("NaN and infinity count as silence", () => {
  const spoilt = noise(1000), silenced = noise(1000);
  spoilt.set([NaN, Infinity, -Infinity, 3e38], 500);
  silenced.fill(0, 500, 504);
  assert.deepEqual(run(mono(44100, 48000), [spoilt]), run(mono(44100, 48000), [silenced]));
});

Deno.test("an adjustable resampler that stays at speed 1 changes nothing", () => {
  for (const channels of [1, 2, 3]) {
    const input = noise(channels * 1000);
    assert.deepEqual(run(drifting(channels), cut(input, [channels * 130]), channels), input);
  }
});

Deno.test("at any speed the cutting leaves no trace, and the length follows the speed", async () => {
  const speeds = fc.constantFrom(0.5, 0.9995, 1, 1.0005, 1.07, 2);
  const holds = (channels, toRate, speed, sizes) => {
    const input = noise(channels * 40_000);
    const lead = noise(channels * 100);
    const [whole, pieces] = [[input], cut(input, sizes.map((frames) => frames * channels))].map(
      (rest) => {
        const resampler = drifting(channels, toRate);
        return run(resampler, [lead, ...rest], channels, (i) => {
          resampler.speed = i === 0 ? speed * (speed < 2 ? 1.001 : 0.999) : speed;
        });
      },
    );
    assert.deepEqual(pieces, whole);
    assert.ok(Math.abs(whole.length / channels - 40_100 * toRate / 48000 / speed) < 1);
  };
  const toRates = fc.constantFrom(48000, 48000, 44100);
  await check(fc.property(fc.integer({ min: 1, max: 3 }), toRates, speeds, cuts(), holds), 40);
});

const DRIFT_QUALITY = [
  { channels: 1, toRate: 48000, hertz: [300, 1000, 4000, 8000, 12000, 16000], below: -72 },
  { channels: 2, toRate: 48000, hertz: [300, 1000, 8000, 16000, 20000], below: -76 },
  { channels: 1, toRate: 44100, hertz: [300, 1000, 8000, 19000], below: -115 },
];

for (const { channels, toRate, hertz, below } of DRIFT_QUALITY) {
  Deno.test(`${channels} × 48000 → ${toRate}: a tone stays pure while the speed changes`, () => {
    const speeds = [1, 1.0005, 1, 0.9995, 1.02, 1, 0.9, 1.0001];
    for (const cycles of hertz.map((frequency) => frequency / 48000)) {
      const resampler = drifting(channels, toRate);
      const output = new Float32Array(channels * resampler.maxOutputFrames(960));
      let time = 0;
      for (const [block, speed] of speeds.entries()) {
        const input = Float32Array.from(
          { length: 960 * channels },
          (_, i) => idealSine(cycles, block * 960 + Math.floor(i / channels)),
        );
        resampler.speed = speed;
        const frames = resampler.process(input, output);
        const step = speed * 48000 / toRate;
        const ideal = (i) => idealSine(cycles, time + Math.floor(i / channels) * step);
        const level = errorLevel(output.subarray(0, frames * channels), ideal, block ? 0 : 100);
        assert.ok(level < below, `${level} dB at ${cycles * 48000} Hz and speed ${speed}`);
        time += frames * step;
      }
    }
  });
}

Deno.test("a speed out of range, or on a fixed resampler, is refused", () => {
  for (const speed of [0, 0.49, 2.1, NaN]) {
    assert.throws(() => drifting(1).speed = speed, { code: "invalid-option" });
  }
  assert.throws(() => mono(44100, 48000).speed = 1.1, { code: "invalid-state" });
});

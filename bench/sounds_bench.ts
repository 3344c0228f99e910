/**
 * The delay is from `play()` until the sound is read from the microphone of a PulseAudio server
 * whose speaker is looped back, beside bare `SDL_QueueAudio` at the same period: 300 clicks at
 * random moments, over six openings of the device that alternate between the contenders.
 *
 * The CPU is for one second of 256 looping voices, from 16 sounds at 44.1 kHz, each voice with its
 * own pan and a rate between 0.5 and 2, mixed and limited to 48 kHz in periods of 256 frames. OpenAL
 * Soft mixes the same on its loopback device. Its 11th order sinc is the cheapest of its resamplers
 * that filters as ours does. The noise is all that is not the tone itself, for the worst of twelve
 * pairs of a tone from 1 to 10 kHz and a rate.
 */
import { type AudioProvider, openSounds, type PeriodCallback } from "../mod.ts";
import { startSoundServer } from "../tests/support/sound_server.ts";
import { openBare } from "./bare_sdl.ts";
import { type Figure, measure, median, quantile } from "./harness.ts";
import { type LoopMixer, openLoopback } from "./openal_loopback.ts";

const CLICK = new Int16Array(64).fill(20000, 0, 32);
const PROVIDERS = ["pulse", "sdl2"] as const;

async function openClicker(provider: typeof PROVIDERS[number], periodFrames: number) {
  const sounds = await openSounds({ provider, periodFrames });
  const click = await sounds.load(Float32Array.from(CLICK, (sample) => sample / 32768), {
    sampleRate: 48000,
    channels: 2,
  });
  return { write: () => click.play(), [Symbol.asyncDispose]: () => sounds.close() };
}

for (const periodFrames of [64, 256]) {
  measure(`play to capture, ${periodFrames} frames`, async () => {
    await using _server = await startSoundServer();
    await using ear = await openBare(true, periodFrames);
    const period = periodFrames / 48;
    const delays = { bare: [] as number[], pulse: [] as number[], sdl2: [] as number[] };
    for (let round = 0; round < 6; round++) {
      for (const name of ["bare", ...PROVIDERS] as const) {
        await using output =
          await (name === "bare" ? openBare(false, periodFrames) : openClicker(name, periodFrames));
        // The first few find the stream still settling.
        for (let click = -5; click < 50; click++) {
          ear.awaitSilence();
          for (const end = performance.now() + Math.random() * period; performance.now() < end;);
          const start = performance.now();
          output.write(CLICK);
          const delay = ear.awaitSound() - start;
          if (click >= 0) delays[name].push(delay);
        }
      }
    }
    return PROVIDERS.flatMap((provider) =>
      [0.5, 0.99].map((share): Figure => ({
        work: `play to heard on ${provider}, ${periodFrames}-frame period, ${
          share === 0.5 ? "median" : "99th percentile"
        }`,
        unit: "ms",
        ours: quantile(delays[provider], share),
        baseline: "bare SDL",
        theirs: quantile(delays.bare, share),
        target: { atMostMore: period },
      }))
    );
  });
}

const PERIOD_FRAMES = 256;
const LIKE_QUALITY = "11th order Sinc";

/** The whole of `openSounds`, on a device that takes a period whenever it is told to. */
async function openOurs(): Promise<LoopMixer> {
  let serve: PeriodCallback;
  const provider: AudioProvider = {
    name: "memory",
    devices: () => Promise.resolve([]),
    openOutput: () => Promise.resolve(null),
    openCallback(_kind, { format }, prepare) {
      serve = prepare(format, PERIOD_FRAMES);
      const port = { format, periodFrames: PERIOD_FRAMES, delayFrames: 0, status: "open" } as const;
      return Promise.resolve({ ...port, close: () => Promise.resolve() });
    },
  };
  const sounds = await openSounds({ provider });
  return {
    async add(samples, channels, voices) {
      const sound = await sounds.load(samples, { sampleRate: 44100, channels });
      for (const voice of voices) sound.play({ ...voice, loop: true });
    },
    render: (period) => serve(new Uint8Array(period.buffer, period.byteOffset, period.byteLength)),
    [Symbol.asyncDispose]: () => sounds.close(),
  };
}

async function addCrowd(mixer: LoopMixer, channels: number): Promise<void> {
  for (let sound = 0; sound < 16; sound++) {
    const samples = Float32Array.from({ length: 44100 * channels }, () => Math.random() - 0.5);
    const voices = Array.from({ length: 16 }, (_, i) => ({
      gain: 0.1,
      pan: i / 7.5 - 1,
      rate: 0.5 * 4 ** ((16 * sound + i + 0.5) / 256),
    }));
    await mixer.add(samples, channels, voices);
  }
}

/** In milliseconds for each second of sound. */
function costOf(mixer: LoopMixer): number {
  const period = new Float32Array(2 * PERIOD_FRAMES);
  const periods = 64;
  const start = performance.now();
  for (let i = 0; i < periods; i++) mixer.render(period);
  const cost = (performance.now() - start) * 48000 / (periods * PERIOD_FRAMES);
  if (!period.some(Boolean)) throw new Error("nothing was mixed");
  return cost;
}

for (const [channels, kind] of [[1, "mono"], [2, "stereo"]] as const) {
  measure(`CPU of 256 ${kind} voices`, async () => {
    await using ours = await openOurs();
    await using alike = openLoopback(LIKE_QUALITY);
    await using usual = openLoopback();
    const sides = [ours, alike, usual].map((mixer) => ({ mixer, costs: [] as number[] }));
    for (const { mixer } of sides) await addCrowd(mixer, channels);
    for (let round = -4; round < 21; round++) {
      for (const { mixer, costs } of sides) {
        const cost = costOf(mixer);
        if (round >= 0) costs.push(cost);
      }
    }
    return [alike, usual].map(({ resampler }, i): Figure => ({
      work: `CPU for a second of 256 ${kind} voices`,
      unit: "ms",
      ours: median(sides[0].costs),
      baseline: `OpenAL Soft, ${resampler}`,
      theirs: median(sides[i + 1].costs),
      target: resampler === LIKE_QUALITY ? { atMost: 1.5 } : undefined,
    }));
  });
}

/** As a share of the tone's amplitude. */
async function noiseOf(mixer: LoopMixer, tone: number, speed: number): Promise<number> {
  const samples = Float32Array.from(
    { length: 44100 },
    (_, i) => 0.25 * Math.sin(2 * Math.PI * tone * i / 44100),
  );
  // OpenAL rounds its step to 12 bits after the point, so these are steps that it can take exactly.
  const step = Math.round(speed * 44100 / 48000 * 4096) / 4096;
  await mixer.add(samples, 1, [{ gain: 1, pan: 0, rate: (step + 1e-7) * 48000 / 44100 }]);
  const period = new Float32Array(2 * PERIOD_FRAMES);
  const heard: number[] = [];
  for (let i = -8; i < 4; i++) {
    mixer.render(period);
    if (i >= 0) heard.push(...period.filter((_, at) => at % 2 === 0));
  }
  // Least squares, for the sine and the cosine of the tone.
  const turn = 2 * Math.PI * tone * step / 44100;
  const [sine, cosine] = [Math.sin, Math.cos].map((wave) => heard.map((_, i) => wave(turn * i)));
  const dot = (a: number[], b: number[]) => a.reduce((sum, x, i) => sum + x * b[i], 0);
  const [ss, cc, sc] = [dot(sine, sine), dot(cosine, cosine), dot(sine, cosine)];
  const [hs, hc] = [dot(heard, sine), dot(heard, cosine)];
  const [a, b] = [hs * cc - hc * sc, hc * ss - hs * sc].map((x) => x / (ss * cc - sc * sc));
  const rest = heard.map((sample, i) => sample - a * sine[i] - b * cosine[i]);
  return Math.sqrt(dot(rest, rest) / dot(heard, heard));
}

async function worstNoise(open: () => LoopMixer | Promise<LoopMixer>): Promise<number> {
  let worst = 0;
  for (const tone of [1000, 5000, 10_000]) {
    for (const speed of [0.55, 0.9, 1.2, 1.7]) {
      await using mixer = await open();
      worst = Math.max(worst, await noiseOf(mixer, tone, speed));
    }
  }
  return 100 * worst;
}

measure("noise of a changed rate", async () => {
  const ours = await worstNoise(openOurs);
  const figures: Figure[] = [];
  for (const choice of [LIKE_QUALITY, undefined]) {
    await using named = openLoopback(choice);
    const theirs = await worstNoise(() => openLoopback(choice));
    const baseline = `OpenAL Soft, ${named.resampler}`;
    figures.push({ work: "noise of a changed rate", unit: "%", ours, baseline, theirs });
  }
  return figures;
});

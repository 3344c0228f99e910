/**
 * The time from a write until it is read from the microphone of a PulseAudio server whose speaker
 * is looped back, beside bare `SDL_QueueAudio` at the same period. Each figure is from 600 clicks
 * at random moments, over twelve openings of the device that alternate between the contenders.
 */
import { openOutput } from "../mod.ts";
import { startSoundServer } from "../tests/support/sound_server.ts";
import { openBare } from "./bare_sdl.ts";
import { type Figure, measure, quantile } from "./harness.ts";

const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
const CLICK = new Int16Array(64).fill(20000, 0, 32);

async function openOurs(mode: "queue" | "callback", periodFrames: number) {
  const output = await openOutput({ format, mode, periodFrames, latency: 20 });
  const writer = output.writable.getWriter();
  return {
    write: (pcm: Int16Array) => writer.write(pcm),
    [Symbol.asyncDispose]: () => output.close(),
  };
}

for (const periodFrames of [64, 256]) {
  measure(`write to capture, ${periodFrames} frames`, async () => {
    await using _server = await startSoundServer();
    await using ear = await openBare(true, periodFrames);
    const period = periodFrames / 48;
    const delays = { bare: [] as number[], queue: [] as number[], callback: [] as number[] };
    for (let round = 0; round < 12; round++) {
      for (const name of ["bare", "queue", "callback"] as const) {
        await using output =
          await (name === "bare" ? openBare(false, periodFrames) : openOurs(name, periodFrames));
        // The first few find the stream still settling.
        for (let click = -5; click < 50; click++) {
          ear.awaitSilence();
          for (const end = performance.now() + Math.random() * period; performance.now() < end;);
          const start = performance.now();
          await output.write(CLICK);
          const delay = ear.awaitSound() - start;
          if (click >= 0) delays[name].push(delay);
        }
      }
    }
    return (["queue", "callback"] as const).flatMap((mode) =>
      [0.5, 0.99].map((share): Figure => ({
        work: `${mode} mode, ${periodFrames}-frame period, ${
          share === 0.5 ? "median" : "99th percentile"
        }`,
        unit: "ms",
        ours: quantile(delays[mode], share),
        baseline: "bare SDL",
        theirs: quantile(delays.bare, share),
        target: { atMostMore: mode === "queue" ? 1 : period },
      }))
    );
  });
}

/**
 * A small synthesiser on a Worker. This thread blocks between the notes, and the sound goes on.
 *
 *     deno run --allow-ffi --allow-read examples/synth.ts
 */
import { openRenderer } from "../mod.ts";

await using synth = await openRenderer(import.meta.resolve("./synth_voices.ts"), {
  format: { sampleRate: 48000, channels: 1 },
});

for (const note of [57, 60, 64, 69, 72, 76, 72, 69]) {
  synth.postMessage(note);
  for (const end = performance.now() + 150; performance.now() < end;);
}
await new Promise((resolve) => setTimeout(resolve, 800));
console.log(`Rendered ${synth.playedFrames} frames in periods of ${synth.periodFrames}.`);

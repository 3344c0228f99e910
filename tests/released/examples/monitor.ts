/**
 * Plays the microphone on the speaker, with a level meter. Wear headphones.
 *
 *     deno run --allow-ffi examples/monitor.ts [SECONDS]
 */
import { openInput, openOutput } from "../mod.ts";

const seconds = Number(Deno.args[0] ?? Infinity);

await using microphone = await openInput({
  format: { sampleFormat: "f32" },
  latency: 5,
  maxDelay: 20,
});
await using speaker = await openOutput({ format: microphone.format, latency: 15 });

let peak = 0;
const meter = setInterval(() => {
  const decibels = Math.max(-60, 20 * Math.log10(peak));
  const bar = "█".repeat(Math.min(40, Math.round(40 + decibels * 2 / 3))).padEnd(40, "·");
  const line = `\r${bar} ${decibels.toFixed(0).padStart(3)} dB`;
  Deno.stdout.writeSync(new TextEncoder().encode(line));
  peak = 0;
}, 100);
if (Number.isFinite(seconds)) setTimeout(() => microphone.close(), seconds * 1000);

const writer = speaker.writable.getWriter();
for await (const pcm of microphone.readable) {
  for (const sample of new Float32Array(pcm.buffer)) peak = Math.max(peak, Math.abs(sample));
  await writer.write(pcm);
}
clearInterval(meter);
console.log(`\nPassed on ${speaker.playedFrames} frames.`);

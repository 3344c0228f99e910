/**
 * A voice agent's speech arrives far faster than real time, and the listener interrupts it. The
 * agent learns which words were heard, and answers at once on the same output.
 *
 *     deno run --allow-ffi examples/interrupt.ts
 */
import { openOutput } from "../mod.ts";

const format = { sampleRate: 24000, channels: 1, sampleFormat: "s16" } as const;
const WORD_FRAMES = 6000;

/** Stands in for a speech synthesiser: a hum for each word. */
function speak(word: string): Int16Array {
  const step = 2 * Math.PI * (110 + 12 * word.length) / format.sampleRate;
  return Int16Array.from({ length: WORD_FRAMES }, (_, i) => {
    const envelope = Math.sin(Math.PI * i / WORD_FRAMES);
    return 6000 * envelope * (Math.sin(step * i) + Math.sin(3 * step * i) / 2);
  });
}

await using speaker = await openOutput({ format });
const writer = speaker.writable.getWriter();

const words = "The weather will be mild today with some rain in the late afternoon".split(" ");
const spoken = Promise.all(words.map((word) => writer.write(speak(word))));

await new Promise((resolve) => setTimeout(resolve, 1100));
const { playedFrames, droppedFrames } = speaker.clear();
await spoken;
console.log(`Heard: "${words.slice(0, Math.floor(playedFrames / WORD_FRAMES)).join(" ")}"`);
console.log(`Dropped ${droppedFrames} frames.`);

for (const word of ["Yes,", "go", "on."]) await writer.write(speak(word));

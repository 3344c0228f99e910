/**
 * A voice agent's speech arrives far faster than real time, and the listener interrupts it. The
 * agent learns which words were heard, and answers at once on the same output.
 *
 *     deno run --allow-ffi examples/interrupt.ts
 */
import { openOutput } from "../mod.ts";

const format = { sampleRate: 24000, channels: 1, sampleFormat: "s16" } as const;
/** In milliseconds. */
const WORD_DURATION = 250;
const WORD_FRAMES = WORD_DURATION * format.sampleRate / 1000;

/** Stands in for a speech synthesiser: a hum for each word. */
function speak(word: string): Int16Array {
  const step = 2 * Math.PI * (110 + 12 * word.length) / format.sampleRate;
  return Int16Array.from({ length: WORD_FRAMES }, (_, i) => {
    const envelope = Math.sin(Math.PI * i / WORD_FRAMES);
    return 6000 * envelope * (Math.sin(step * i) + Math.sin(3 * step * i) / 2);
  });
}

await using speaker = await openOutput({ format });

const words = "The weather will be mild today with some rain in the late afternoon".split(" ");
setTimeout(() => speaker.clear(), 1100);
const { heard, interrupted } = await speaker.play(words.map(speak));
console.log(`Heard: "${words.slice(0, Math.floor(heard / WORD_DURATION)).join(" ")}"`);

if (interrupted) {
  const answer = await speaker.play(["Yes,", "go", "on."].map(speak));
  console.log(`The answer lasted ${answer.heard} ms.`);
}

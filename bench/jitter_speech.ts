import { readSpeech, syllables } from "../tests/jitter/simulation.ts";

const { dataPath, hasData } = await import(
  new URL("../tests/support/data.ts", import.meta.url).href
);
if (!hasData) console.error("no ../shared/data: bursts of a tone stand in for speech");

/** What the jitter buffer's benchmarks send. */
export const speech: Float32Array = hasData
  ? readSpeech(dataPath("wav/hraban-speech.wav"))
  : syllables();

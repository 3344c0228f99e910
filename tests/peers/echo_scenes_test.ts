/** Rooms and their scores, from a script that shares no code with ours. */
import assert from "node:assert/strict";
import { openInput, play } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { VoiceProcessor } from "../../src/voice/mod.ts";
import { dataPath, testWithData } from "../support/data.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import { bytesOf, floats, mono } from "../voice/support.ts";

const RATE = 48000;
const WAV_HEADER_BYTES = 44;
const SCENES = [
  "--delay-ms 20",
  "--delay-ms 60",
  "--delay-ms 120 --seed 2",
  "--delay-ms 200",
  "--drift-ppm 100",
  "--drift-ppm -100",
  "--jump-ms 30",
];

async function script(...args) {
  // Debian's numpy is for Debian's Python, which need not be the first on the path.
  const hasNumpy = (await run("python3", ["-c", "import numpy"])).code === 0;
  const python = hasNumpy ? "python3" : "/usr/bin/python3";
  return (await succeed(python, [dataPath("../echo_scene.py"), ...args])).text;
}

const CANCELLERS = {
  async processor(heard, played) {
    using voice = await VoiceProcessor.create({ sampleRate: RATE, echoCancellation: true });
    const out = new Float32Array(heard.length);
    voice.process(heard, played, out);
    return out;
  },

  async microphone(heard, played) {
    const format = mono(RATE);
    const provider = new VirtualProvider({ clock: "manual", format, periodFrames: 256 });
    const input = await openInput({ provider, echoCancellation: true });
    const read = readAll(input.readable);
    provider.speak(heard);
    await provider.advanceUntil(play(bytesOf(played), { provider, raw: format }));
    await input.close();
    return floats(await read).subarray(0, heard.length);
  },
};

for (const scene of SCENES) {
  testWithData(`the echo goes and both talkers stay clear: ${scene}`, async () => {
    using dir = tempDir();
    await script("make", dir.path, ...scene.split(" "));
    const [heard, played] = ["mic", "far"].map((name) => {
      const { buffer } = Deno.readFileSync(`${dir.path}/${name}.wav`);
      return Float32Array.from(
        new Int16Array(buffer, WAV_HEADER_BYTES),
        (sample) => sample / 32768,
      );
    });
    const wav = Deno.readFileSync(`${dir.path}/mic.wav`);
    for (const [name, cancel] of Object.entries(CANCELLERS)) {
      const out = await cancel(heard, played);
      new Int16Array(wav.buffer, WAV_HEADER_BYTES).set(out.map((x) => Math.round(x * 32767)));
      Deno.writeFileSync(`${dir.path}/out.wav`, wav);
      const score = JSON.parse(await script("score", "--json", dir.path, `${dir.path}/out.wav`));
      const figures = `${name}: erle ${score.erle}, dt_int ${score.dt_int}, ne_int ${score.ne_int}`;
      console.log(figures);
      assert(score.erle >= 27 && score.dt_int >= 0.65 && score.ne_int >= 0.95, figures);
    }
  });
}

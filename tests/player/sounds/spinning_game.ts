// A game whose main thread never yields once it has begun. The music is on the left and the 64
// effects, 50 Hz apart, on the right.
import { openSounds } from "../../../mod.ts";
import { MONO, sine } from "./support.ts";

const [provider, path] = Deno.args;
await using sounds = await openSounds({ provider, periodFrames: 2048 });
const music = await sounds.stream(path);
const effect = await sounds.load(sine(1000, 48000 * 6), MONO);

// With a start, none of what `stream` has read ahead is used, so all is decoded during the spin.
const theme = music.play({ loop: true, pan: -1, start: 1 });
const voices = [];
let overlapping = 0;
while (theme.position === 1);
for (const begun = sounds.time; sounds.time < begun + 1200;) {
  if (voices.length < 64 && sounds.time >= begun + 8 * voices.length) {
    voices.push(effect.play({ gain: 1 / 40, pan: 1, rate: 1 + voices.length / 20 }));
  }
  // Far more commands than any game would send.
  for (const voice of voices) voice.pan = 1;
  if (sounds.time < begun + 1000) overlapping = voices.filter((voice) => voice.playing).length;
}
console.log(JSON.stringify({ overlapping, underruns: sounds.underruns }));

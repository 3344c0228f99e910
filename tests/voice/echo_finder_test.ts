import assert from "node:assert/strict";
import { EchoFinder, FINDER_RATE as RATE } from "../../src/voice/echo_finder.ts";
import { echoOf, mix, noise, speech } from "./support.ts";

/** What is found each 50 ms, where the played sound is known `ahead` frames beyond the heard. */
function findings(played, heard, ahead = EchoFinder.AHEAD_FRAMES) {
  const finder = new EchoFinder();
  const found = [];
  for (let now = RATE; now < 2 * RATE; now += RATE / 20) {
    finder.hear(heard.subarray(now - RATE, now), 1);
    const start = now + EchoFinder.AHEAD_FRAMES - finder.played.length;
    finder.played.fill(0).set(played.subarray(start, now + ahead));
    found.push(finder.find());
  }
  return found.filter((delay) => !Number.isNaN(delay));
}

Deno.test("the delay of a room's direct path is found to a tenth of a millisecond", () => {
  const played = speech("far", RATE, 3);
  for (const delay of [0, 37.5, 500]) {
    const found = findings(
      played,
      mix(3 * RATE, echoOf(played, RATE, delay), noise(3 * RATE, -55)),
    );
    assert(found.length >= 12, `${found.length} findings`);
    assert(found.every((value) => Math.abs(value - delay) < 0.1), `${delay}: ${found}`);
  }
});

Deno.test("nothing is found in silence, in another's speech or in steady tones", () => {
  const played = speech("far", RATE, 3);
  assert.deepEqual(findings(played, new Float32Array(3 * RATE)), []);
  assert.deepEqual(findings(played, speech("near", RATE, 3)), []);
  for (const tones of [[440], [350, 440], [220, 277, 330, 880], [200, 700, 1300, 1900, 2900]]) {
    const chord = played.map((_, i) =>
      tones.reduce((sum, hertz) => sum + Math.sin(2 * Math.PI * hertz * i / RATE) / 20, 0)
    );
    for (const ahead of [undefined, 80]) {
      assert.deepEqual(findings(chord, echoOf(chord, RATE, 20), ahead), [], `${tones}`);
    }
  }
});

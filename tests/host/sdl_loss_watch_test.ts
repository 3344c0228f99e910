// When a port on sdl2-compat counts as lost, with a stand-in for SDL3 and a virtual clock.
import assert from "node:assert/strict";
import { LossWatch } from "../../src/host/sdl/loss_watch.ts";

const [HEADSET, SPEAKER] = [0x7fff0001, 0x7fff0002];
const NAMES = new Map([HEADSET, SPEAKER].map((id) => [id, new TextEncoder().encode(`${id}\0`)]));

/** Watches a port on the headset, which SDL3 has just dropped from its list. */
function unplugHeadset({ followsDefault, others }) {
  const list = Uint32Array.from(others);
  let [now, defaultId] = [0, HEADSET];
  const blocking = {
    SDL_GetVersion: () => 3_004_018,
    SDL_free() {},
    SDL_GetAudioDeviceName: (id) => Deno.UnsafePointer.of(NAMES.get(id) ?? NAMES.get(defaultId)),
    SDL_GetAudioPlaybackDevices(count) {
      count[0] = list.length;
      return Deno.UnsafePointer.of(list);
    },
  };
  performance.now = () => now;
  const watch = new LossWatch({ blocking }, 0, HEADSET, followsDefault, false);
  return {
    statusAt(time) {
      now = time;
      return watch.look();
    },
    moveDefault: () => defaultId = SPEAKER,
    [Symbol.dispose]: () => delete performance.now,
  };
}

Deno.test("a default port stays open though SDL3 takes seconds to move it", () => {
  using port = unplugHeadset({ followsDefault: true, others: [SPEAKER] });
  assert.equal(port.statusAt(3000), "open");
  port.moveDefault();
  assert.equal(port.statusAt(60_000), "open");
});

Deno.test("a default port that SDL3 never moves is lost in the end", () => {
  using port = unplugHeadset({ followsDefault: true, others: [SPEAKER] });
  assert.equal(port.statusAt(6000), "lost");
});

Deno.test("a port with nowhere to go is lost within half a second", () => {
  for (const [followsDefault, others] of [[true, []], [false, [SPEAKER]]]) {
    using port = unplugHeadset({ followsDefault, others });
    assert.deepEqual([port.statusAt(200), port.statusAt(500)], ["open", "lost"]);
  }
});

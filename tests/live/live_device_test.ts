// What `lowDelay` asks of a device, and how much it lets wait there.
import assert from "node:assert/strict";
import { audioFormat } from "../../mod.ts";
import { Engine } from "../../src/engine/engine.ts";
import { chooseLiveDevice, playLive } from "../../src/live/live_device.ts";
import { playPackets, receiveRtp, sendRtp } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { S16 } from "../support/signals.ts";

const OPENERS = {
  receiveRtp: (options) => receiveRtp("rtp://127.0.0.1:0", options),
  playPackets: (options) => playPackets(new ReadableStream(), { delivery: "live", ...options }),
  sendRtp: async (options) => {
    await using receiver = await receiveRtp("rtp://127.0.0.1:0", { output: "mix" });
    return await sendRtp(`rtp://127.0.0.1:${receiver.port}`, "mic", options);
  },
};

for (const [name, open] of Object.entries(OPENERS)) {
  Deno.test(`${name}: lowDelay shortens the period, and an output's driver keeps a reserve`, async () => {
    const requestFor = async (lowDelay) => {
      await using provider = new VirtualProvider();
      const openCallback = provider.openCallback.bind(provider);
      let request;
      provider.openCallback = (kind, asked, prepare) =>
        openCallback(kind, request = asked, prepare);
      await (await open({ provider, lowDelay })).close();
      return request;
    };
    const [usual, short] = [await requestFor(false), await requestFor(true)];
    assert(short.period <= 2 && usual.period >= 5, `${short.period}, ${usual.period}`);
    assert.equal(short.reserve >= 3 * short.period, name !== "sendRtp");
  });
}

Deno.test("on a device that the engine waits on, a period divides the packet", async () => {
  const periodFor = async (options, latency) => {
    const chosen = await chooseLiveDevice("input", { provider: "pulse", ...options }, S16, latency);
    return chosen.device.request.period;
  };
  assert.deepEqual(
    [await periodFor({ lowDelay: true }, 500), await periodFor({}, 500), await periodFor({}, 20)],
    [2.5, 10, 5],
  );
});

Deno.test("lowDelay keeps less in reserve, and least with real-time priority", async () => {
  const reserveFor = async (lowDelay, realtime) => {
    const card = new VirtualProvider({ clock: "manual" });
    const provider = Object.assign(card, { openCallback: undefined });
    using engine = new Engine(provider, assert.ifError);
    const format = audioFormat(S16);
    let reserve;
    const source = { format, read: (_out, _frames, turn) => (reserve = turn.reserve, 0) };
    const { device } = await chooseLiveDevice("output", { provider, lowDelay }, format, 500);
    const speaker = await playLive({ engine, prioritize: () => ({ realtime }) }, source, device);
    engine.wake();
    await card.advanceUntil(speaker.close());
    return reserve;
  };
  const [least, more, most] = [
    await reserveFor(true, true),
    await reserveFor(true, false),
    await reserveFor(false, true),
  ];
  assert(0 < least && least < more && more < most, `${[least, more, most]}`);
});

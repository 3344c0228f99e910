// A device that goes away while nothing is written, and a provider of the user's that throws.
import assert from "node:assert/strict";
import { Mixer, openInput, openOutput, play } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { marked, S16 } from "../support/signals.ts";
import { bytesOf } from "../support/streams.ts";
import { FAULT, outcome } from "./support.ts";

const SOUND = bytesOf(marked(2 * 4800));
const stalled = () => new ReadableStream({ start: (controller) => controller.enqueue(SOUND) });

const JOBS = {
  async "an output"(options) {
    await using output = await openOutput({ ...options, format: S16 });
    await stalled().pipeTo(output.writable);
  },
  async "a mixer"(options) {
    await using mixer = new Mixer(await openOutput({ ...options, format: S16 }));
    await stalled().pipeTo(mixer.add().writable);
  },
  play: (options) => play(stalled(), { ...options, raw: S16 }),
};

for (const [name, job] of Object.entries(JOBS)) {
  Deno.test(`${name} learns of a lost device within a second, though its source has stalled`, async () => {
    for (const mode of ["queue", "callback"]) {
      const provider = new VirtualProvider({ clock: "manual" });
      const ended = outcome(job({ provider, mode }), name);
      while (provider.played.length < 4 * SOUND.length) await provider.advance(50);
      provider.unplug();
      await provider.advance(1000);
      assert.equal(await ended, "device-lost");
    }
  });
}

Deno.test("play ends with the error of its onProgress", async () => {
  const provider = new VirtualProvider();
  const onProgress = () => {
    throw FAULT;
  };
  assert.equal(
    await outcome(play(stalled(), { provider, raw: S16, onProgress }), "it"),
    "injected",
  );
});

/** Its ports throw from each of `methods` once `broken` is set. */
function faultyProvider(methods) {
  const card = new VirtualProvider();
  const provider = { name: "faulty", broken: false, closes: 0, devices: () => card.devices() };
  for (const open of ["openOutput", "openInput"]) {
    provider[open] = async (request) => {
      const port = await card[open](request);
      for (const method of new Set([...methods, "close"])) {
        const work = port[method]?.bind(port);
        port[method] = (...args) => {
          const result = work(...args);
          if (method === "close") provider.closes++;
          if (!provider.broken || !methods.includes(method)) return result;
          if (method === "close") return Promise.reject(FAULT);
          throw FAULT;
        };
      }
      return port;
    };
  }
  return provider;
}

Deno.test("a port that throws fails its stream, and is closed once", async () => {
  for (const methods of [["write", "read"], ["write", "replace", "read", "close"]]) {
    const provider = faultyProvider(methods);
    const output = await openOutput({ provider, format: S16, latency: 20 });
    const input = await openInput({ provider });
    const written = output.writable.getWriter().write(marked(2 * 480000));
    const read = input.readable.pipeTo(new WritableStream());
    const ends = Promise.all([outcome(written, "the write"), outcome(read, "the read")]);
    await new Promise((resolve) => setTimeout(resolve, 20));
    provider.broken = true;
    assert.deepEqual(await ends, ["injected", "injected"]);
    await Promise.allSettled([output.close(), input.close()]);
    assert.equal(provider.closes, 2);
  }
});

Deno.test("a port that fails to close after a signal leaves no rejection unhandled", async () => {
  const provider = Object.assign(faultyProvider(["close"]), { broken: true });
  const stop = new AbortController();
  const { signal } = stop;
  const devices = [
    await openOutput({ provider, format: S16, signal }),
    await openInput({ provider, signal }),
  ];
  stop.abort();
  await new Promise((resolve) => setTimeout(resolve, 20));
  await Promise.allSettled(devices.map((device) => device.close()));
  assert.equal(provider.closes, 2);
});

// What only a process of its own can show.
import assert from "node:assert/strict";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { run, tempDir } from "../support/process.ts";

const PRELUDE = `
  import * as webrtc from "${import.meta.resolve("../../src/webrtc/mod.ts")}";
  import { connect, MONO, OFFER, serve } from "${import.meta.resolve("./support.ts")}";
  const attempt = (work) => work.then(() => "done", (error) => error.code + ": " + error.message);
`;

async function program(flags, code, files = {}, env = {}) {
  using dir = tempDir();
  for (const [name, text] of Object.entries({ "main.js": code, ...files })) {
    await Deno.writeTextFile(`${dir.path}/${name}`, PRELUDE + text);
  }
  const args = ["run", "--no-prompt", ...flags, "main.js"];
  const result = await run(Deno.execPath(), args, { cwd: dir.path, env });
  assert.equal(result.code, 0, result.stderr);
  return result.text.trim().split("\n");
}

Deno.test("a session keeps the process alive, which exits when the last one closes", async () => {
  const lines = await program(
    ["--allow-ffi", "--allow-net=127.0.0.1"],
    `
    const { caller, session } = await connect();
    session.finished.then(() => console.log("ended"));
    Deno.unrefTimer(setTimeout(caller.close, 200));
    const idle = await webrtc.answerOffer(OFFER, { connectTimeout: 100 });
    console.log(await attempt(idle.session.finished));`,
  );
  assert.deepEqual(lines.map((line) => line.split(":")[0]).sort(), ["ended", "network"]);
});

Deno.test("the library binds and contacts only what --allow-net covers", async () => {
  const sockets = await Promise.all([0, 1].map(() => bindUdp({ host: "127.0.0.1", port: 0 })));
  const counts = [0, 0];
  sockets.forEach((socket, i) => socket.on("message", () => counts[i]++));
  const [allowed, denied] = sockets.map((socket) => socket.address().port);
  const lines = await program(
    ["--allow-ffi", "--allow-net=127.0.0.1", `--deny-net=127.0.0.1:${denied}`],
    `
    const iceServers = [{ urls: "stun:127.0.0.1:${denied}" }];
    console.log(await attempt(webrtc.answerOffer(OFFER, { host: "127.0.0.1", port: ${denied} })));
    console.log(await attempt(webrtc.answerOffer(OFFER, { iceServers })));
    await using server = serve(async (request) => {
      const { response, session } = await webrtc.answerRequest(request);
      await session?.close();
      const headers = { link: '<' + iceServers[0].urls + '>; rel="ice-server"' };
      return new Response((await response.text()).replace(/\\d+ typ/, "${denied} typ"), { headers });
    });
    console.log(await attempt(webrtc.receiveWhep(server.url, { output: "mix" })));

    const candidates = [${denied}, ${allowed}].map((p) => "a=candidate:" + p + " 1 udp 1 127.0.0.1 " + p + " typ host");
    const offer = OFFER.replace("a=mid:a", ["a=mid:a", ...candidates].join("\\n"));
    await attempt((await webrtc.answerOffer(offer, { connectTimeout: 300 })).session.finished);
    // With no candidate and no host, it stays on the address that is allowed.
    await (await webrtc.answerOffer(OFFER.replace(/a=candidate.*/g, ""))).session.close();`,
  ).finally(() => Promise.all(sockets.map(closeUdp)));
  assert.equal(lines.length, 3);
  for (const line of lines) {
    assert.match(line, RegExp(`^permission-denied: .*allow-net.*:${denied}`));
  }
  assert(counts[0] > 0 && counts[1] === 0, String(counts));
});

Deno.test("a Worker can use WebRTC after another thread has", async () => {
  const call = `
    await using call = await connect();
    await call.session.connected;
    console.log("connected");`;
  const lines = await program(
    ["-A"],
    `${call}
    const worker = new Worker(import.meta.resolve("./worker.js"), { type: "module" });
    await new Promise((resolve) => worker.onmessage = resolve);
    worker.terminate();`,
    { "worker.js": `{${call}} postMessage(0);` },
  );
  assert.deepEqual(lines, ["connected", "connected"]);
});

Deno.test("Workers that start together each get a library of their own, and leave no copy", async () => {
  using temp = tempDir();
  const lines = await program(
    ["-A"],
    `
    const arrived = new Int32Array(new SharedArrayBuffer(4));
    await Promise.all([0, 1, 2].map(async () => {
      const worker = new Worker(import.meta.resolve("./worker.js"), { type: "module" });
      await new Promise((resolve) => worker.onmessage = resolve);
      worker.postMessage(arrived);
      await new Promise((resolve) => worker.onmessage = resolve);
      worker.terminate();
    }));
    const mapped = Deno.readTextFileSync("/proc/self/maps").match(/\\S+\\.node\\b/g);
    console.log([...new Set(mapped)].join("\\n"));`,
    {
      "worker.js": `
      const { data: arrived } = await new Promise((resolve) => (onmessage = resolve, postMessage(0)));
      // Each stays a while between looking for the library and loading it, as a busy machine may.
      const { dlopen } = Deno;
      Deno.dlopen = (...args) => {
        const library = dlopen(...args);
        return { symbols: library.symbols, close: () => Atomics.wait(arrived, 0, 3, 100) };
      };
      Atomics.add(arrived, 0, 1);
      while (Atomics.load(arrived, 0) < 3) await new Promise((resolve) => setTimeout(resolve));
      await (await webrtc.answerOffer(OFFER)).session.close();
      postMessage(0);`,
    },
    { TMPDIR: temp.path },
  );
  const copies = lines.filter((path) => path.startsWith(`${temp.path}/audiopipe-`));
  assert.deepEqual([lines.length, copies.length], [3, 2]);
  assert.deepEqual([...Deno.readDirSync(temp.path)], []);
});

import assert from "node:assert/strict";
import { call, createSrtpKey } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { until } from "../live/signals.ts";
import { freePair, listening, plainSocket, to } from "../live/sockets.ts";
import { tempDir } from "../support/process.ts";
import { attempt, audiopipe, start } from "./support.ts";

const VIRTUAL = ["--provider", "virtual"];

Deno.test("call waits, blames a wrong key, shows pressed keys, and ends with its caller", async () => {
  using dir = tempDir();
  const key = createSrtpKey();
  Deno.writeTextFileSync(`${dir.path}/key`, key);
  const port = await freePair();
  const url = to({ port }, "srtp");
  const flags = ["--listen", "--headset", "--json", "--key-file", `${dir.path}/key`];
  const waiting = audiopipe(["call", url, ...flags, ...VIRTUAL]);
  await until(() => listening(port));

  await using provider = new VirtualProvider();
  const options = { provider, codec: "pcmu", frameDuration: 5, echoCancellation: false };
  await using wrong = await call(url, { ...options, key: createSrtpKey() });
  await until(() => wrong.stats.sent > 25);
  await wrong.close();
  await using caller = await call(url, { ...options, key });
  await caller.connected;
  await caller.pressKeys("7");
  await caller.close();

  const { text, stderr } = await waiting;
  assert.match(stderr, /key is the likely cause.*\n.*connected.*\n.*key 7 .*\n.*hung up/);
  assert.equal(JSON.parse(text).peer, to(caller, "srtp"));
  assert(!(text + stderr).includes(key));
});

Deno.test("call sends the codec that is asked for from its port, and Ctrl+C says goodbye", async () => {
  await using phone = await plainSocket();
  const port = await freePair();
  const child = start([
    "call",
    to(phone),
    "--codec",
    "pcma",
    "--local-port",
    `${port}`,
    ...VIRTUAL,
  ]);
  await until(() => phone.got.length > 0);
  child.kill("SIGINT");
  assert.equal((await child.output()).code, 130);
  assert.deepEqual([phone.got[0].port, phone.got[0].data[1] & 127], [port, 8]);
  await until(() => phone.got.at(-1).data.at(-7) === 203);
});

Deno.test("flags for RTP are refused where they would do nothing, and a key in a URL is not shown", async () => {
  await using phone = await plainSocket();
  await Promise.all([
    [["send", "mic", to(phone, "tcp"), "--codec", "pcmu"], /--codec only applies to rtp/],
    [["send", "a.wav", to(phone), "--echo-cancellation"], /only applies to mic/],
    [["receive", "srtp://127.0.0.1?key=SECRET"], /--key-file/],
  ].map(async ([args, message]) => {
    const { code, stderr } = await attempt(args);
    assert(code === 2 && message.test(stderr) && !stderr.includes("SECRET"), stderr);
  }));
});

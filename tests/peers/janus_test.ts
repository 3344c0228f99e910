import assert from "node:assert/strict";
import { call } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { freePort } from "../cli/support.ts";
import { MONO, tone } from "../jitter/simulation.ts";
import { amplitude, until } from "../live/signals.ts";
import { freePair, host, to } from "../live/sockets.ts";
import { succeed, tempDir } from "../support/process.ts";

const ROOM = 1;

/** A Janus with nothing but its AudioBridge and its HTTP interface, on loopback. */
async function startJanus() {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir()).path;
  const port = freePort();
  const files = (await succeed("dpkg", ["-L", "janus"])).text.split("\n");
  for (const [folder, name] of [["plugins", "audiobridge"], ["transports", "http"]]) {
    const library = `libjanus_${name}.so`;
    Deno.mkdirSync(`${dir}/${folder}`);
    Deno.symlinkSync(files.find((file) => file.endsWith(library)), `${dir}/${folder}/${library}`);
  }
  const folders = ["plugins", "transports", "events", "loggers"]
    .map((name) => `${name}_folder = "${dir}/${name}"`).join("\n");
  const configs = {
    "janus": `general: { ${folders}\n interface = "${host}" }\n nat: { ice_enforce_list = "lo" }`,
    "janus.transport.http": `general: { http = true\n ip = "${host}"\n port = ${port} }`,
    "janus.plugin.audiobridge": `general: { local_ip = "${host}" }
      room-${ROOM}: { sampling_rate = 48000\n allow_rtp_participants = true }`,
  };
  for (const name in configs) Deno.writeTextFileSync(`${dir}/${name}.jcfg`, `${configs[name]}\n`);
  const args = ["-F", dir, "-C", `${dir}/janus.jcfg`];
  const child = new Deno.Command("janus", { args, stdout: "null", stderr: "null" }).spawn();
  stack.defer(async () => {
    child.kill("SIGKILL");
    await child.status;
  });

  const base = `http://${host}:${port}/janus`;
  const get = async (path, init) => await (await fetch(`${base}${path}`, init)).json();
  const post = (path, message) =>
    get(path, { method: "POST", body: JSON.stringify({ ...message, transaction: "t" }) });
  return {
    ready: until(() => get("/info").then(() => true, () => false)),
    /** Lets in a member who sends from `port`, and tells where to. */
    async join(port) {
      const session = (await post("", { janus: "create" })).data.id;
      const plugin = "janus.plugin.audiobridge";
      const handle = (await post(`/${session}`, { janus: "attach", plugin })).data.id;
      const body = { request: "join", room: ROOM, rtp: { ip: host, port, payload_type: 111 } };
      await post(`/${session}/${handle}`, { janus: "message", body });
      const { data } = (await get(`/${session}`)).plugindata;
      assert(data.rtp, JSON.stringify(data));
      return to(data.rtp);
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("two calls hear each other, and not themselves, through Janus's AudioBridge", async () => {
  await using janus = await startJanus();
  await janus.ready;
  await using stack = new AsyncDisposableStack();
  const members = [];
  for (const [says, hears] of [[400, 1000], [1000, 400]]) {
    const provider = stack.use(new VirtualProvider({ format: MONO, periodFrames: 480 }));
    const localPort = await freePair();
    // A canceller takes a steady tone for noise or for echo.
    const options = { provider, localPort, echoCancellation: false };
    const session = stack.use(await call(await janus.join(localPort), options));
    provider.speak(tone(says, 25_000));
    members.push({ provider, session, says, hears });
  }
  for (const { provider, session, says, hears } of members) {
    await until(() => {
      const heard = new Float32Array(provider.played.buffer).subarray(-9600);
      // Janus gets our reports on the port of the sound, and must not mix them in.
      return session.stats.rtcpSent >= 3 &&
        amplitude(heard, hears) > 0.25 && amplitude(heard, says) < 0.02;
    });
    assert.equal(session.stats.lost, 0);
  }
});

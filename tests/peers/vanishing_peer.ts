/** The other side of every kind of connection, until it is killed. It prints where it is. */
import { call } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { answerRequest } from "../../src/webrtc/mod.ts";
import { dial, serve } from "../webrtc/support.ts";

for (const url of Deno.args) {
  await dial(async (body) => await (await fetch(url, { method: "POST", body })).text());
}
const { url } = serve(async (request) => (await answerRequest(request)).response);
const options = { listen: true, echoCancellation: false, provider: new VirtualProvider() };
const { port } = await call("rtp://127.0.0.1:0", options);
console.log(JSON.stringify({ url, port, pid: Deno.pid }));

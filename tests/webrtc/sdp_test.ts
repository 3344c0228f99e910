import assert from "node:assert/strict";
import { reachable } from "../../src/webrtc/addresses.ts";
import { checkIceServers, linkedIceServers } from "../../src/webrtc/ice_servers.ts";
import { answerOffer, answerRequest } from "../../src/webrtc/mod.ts";
import { readSdp } from "../../src/webrtc/read_sdp.ts";
import { DEAF_PORT, OFFER } from "./support.ts";

async function answerTo(offer) {
  const { answer, session } = await answerOffer(offer);
  await session.close();
  return answer;
}

const post = (body, options) =>
  answerRequest(new Request("http://127.0.0.1/call?room=1", { method: "POST", body }), options);

Deno.test("an answer keeps the order of the sections, takes Opus and declines the rest", async () => {
  const answer = await answerTo(OFFER);
  assert.deepEqual(answer.match(/^(m=|a=mid|a=group|a=inactive|a=rtpmap).*/gm), [
    "a=group:BUNDLE v a",
    "m=video 9 UDP/TLS/RTP/SAVPF 96",
    "a=mid:v",
    "a=inactive",
    "a=rtpmap:96 VP8/90000",
    "m=audio 9 UDP/TLS/RTP/SAVPF 109",
    "a=mid:a",
    "a=rtpmap:109 opus/48000/2",
    "m=application 0 UDP/DTLS/SCTP webrtc-datachannel",
    "a=mid:d",
  ]);
  // The caller is on loopback, so nothing else is opened.
  assert.deepEqual(readSdp(answer, "answer").transport.candidates.map((c) => c.host), [
    "127.0.0.1",
  ]);
});

Deno.test("an answer mirrors the direction and the DTLS role, and falls back to G.711", async () => {
  for (
    const [from, to, line] of [
      ["a=sendrecv", "a=sendonly", "a=recvonly"],
      ["a=sendrecv", "a=recvonly", "a=sendonly"],
      ["actpass", "active", "a=setup:passive"],
      ["actpass", "passive", "a=setup:active"],
      ["opus/", "speex/", "a=rtpmap:8 PCMA/8000"],
      ["BUNDLE v a", "BUNDLE a v", "m=video 0 UDP/TLS/RTP/SAVPF 96"],
      ["\r\n", "\n", "a=sendrecv"],
    ]
  ) assert((await answerTo(OFFER.replaceAll(from, to))).split("\r\n").includes(line), line);
});

Deno.test("audio that is only in a bundle takes the transport of the bundle's first section", () => {
  const [before, after] = OFFER.split("m=audio 9");
  const bare = after.replace(/^a=(ice-|cand|finger|setup).*\r\n/gm, "");
  const offer = `${before}m=audio 0${bare.replace("a=mid:a", "a=mid:a\r\na=bundle-only")}`;
  assert.deepEqual(readSdp(offer, "offer").transport, readSdp(OFFER, "offer").transport);
});

Deno.test("a bad offer gets a 4xx with the reason, and no session", async () => {
  let cancelled = false;
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(4096)),
    cancel: () => void (cancelled = true),
  });
  const broken = new ReadableStream({ pull: (controller) => controller.error(new Error()) });
  for (
    const [body, status, reason] of [
      [null, 400, /v=0/],
      [JSON.stringify({ type: "offer", sdp: OFFER }), 400, /v=0/],
      [OFFER.replace("s=-", "<script>"), 400, /line 3 is malformed/],
      [OFFER.replace("m=audio 9", "m=audio nine"), 400, /line \d+ is malformed/],
      [OFFER.replace("a=mid:v", "a=mid:v\ra=x"), 400, /a=mid/],
      [OFFER.replaceAll("a=ice-pwd", "a=x"), 400, /a=ice-pwd/],
      [OFFER.replaceAll("AB:AB\r", "AB\r"), 400, /a=fingerprint/],
      [broken, 400, /did not arrive whole/],
      [OFFER + "a=x\r\n".repeat(14_000), 413, /65536 bytes/],
      [endless, 413, /65536 bytes/],
      [OFFER + "m=video 0 RTP/AVP 96\r\n".repeat(30), 413, /32 media sections/],
      [OFFER.replace("m=audio", "m=text"), 422, /has no audio/],
      [OFFER.replace("a=sendrecv", "a=inactive"), 422, /has no audio/],
      [OFFER.replace("9 109 8 0 126", "9 126"), 422, /no audio in Opus/],
      [OFFER.replaceAll("UDP/TLS/RTP/SAVPF", "RTP/AVP"), 422, /over RTP\/AVP/],
    ]
  ) {
    const { response, session } = await post(body);
    assert.deepEqual([response.status, session], [status, null], String(reason));
    assert.match(await response.text(), reason);
  }
  assert(cancelled);
  await assert.rejects(answerOffer("hello"), { code: "corrupt" });
  await assert.rejects(answerOffer({ sdp: OFFER }), { code: "invalid-option" });
});

Deno.test("offers beyond the limit are refused, also when they come at once", async () => {
  const results = await Promise.all([1, 2, 3].map(() => post(OFFER, { maxSessions: 2 })));
  assert.deepEqual(results.map(({ response }) => response.status).sort(), [201, 201, 503]);
  await assert.rejects(answerOffer(OFFER, { maxSessions: 2 }), { code: "limit-exceeded" });
  await Promise.all(results.map(({ session }) => session?.close()));
  await (await answerOffer(OFFER, { maxSessions: 1 })).session.close();
});

Deno.test("a DELETE to the Location hangs up, once", async () => {
  const { response, session } = await post(OFFER);
  const location = response.headers.get("location");
  assert.match(location, /^\/call\?room=1&/);
  const ask = async (method, path) =>
    (await answerRequest(new Request(`http://127.0.0.1${path}`, { method }))).response.status;
  assert.deepEqual([await ask("DELETE", "/call"), await ask("PATCH", location)], [404, 405]);
  assert.equal(await ask("DELETE", location), 200);
  await session.finished;
  assert.equal(await ask("DELETE", location), 404);
});

Deno.test("a wrong option is named", async () => {
  for (
    const options of [
      { devices: true, format: {} },
      { echoCancellation: true },
      { devices: "yes" },
      { port: 70000 },
      { host: "a b" },
      { maxSessions: 0 },
      { bitrate: -1 },
      { iceServers: [`stun:127.0.0.1:${DEAF_PORT}`] },
      { iceServers: [{ urls: `http://127.0.0.1:${DEAF_PORT}` }] },
      { iceServers: [{ urls: `turn:127.0.0.1:${DEAF_PORT}` }] },
    ]
  ) await assert.rejects(post(OFFER, options), { code: "invalid-option" }, JSON.stringify(options));
});

Deno.test("no name in an offer is looked up, and a loopback socket sends nowhere else", () => {
  const candidates = ["127.0.0.1", "192.0.2.1", "2001:db8::1", "a.local", "a.example"]
    .map((host) => ({ host }));
  const kept = (...args) => reachable(candidates, ...args).map(({ host }) => host).join(" ");
  assert.equal(kept(undefined, "offer"), "127.0.0.1 192.0.2.1 2001:db8::1");
  assert.equal(kept(undefined, "answer"), "127.0.0.1 192.0.2.1 2001:db8::1 a.example");
  assert.equal(kept("127.0.0.1", "answer"), "127.0.0.1");
});

Deno.test("the ICE servers of a Link header are read as RFC 9725 writes them", () => {
  const secret = 'username="user"; credential="a\\"b,c;d"';
  const header = [
    '<stun:stun.example.net>; rel="ice-server"',
    `<turn:turn.example.net?transport=udp>; rel="ice-server"; ${secret}`,
    `<turn:turn.example.net?transport=tcp>; rel="ice-server"; ${secret}`,
    `<turns:turn.example.net?transport=tcp>; rel="ice-server"; ${secret}`,
    '<stun:other.example.net>; rel="next"',
    "<stun:[2001:db8::1]:19302>;REL=ice-server",
  ].join(", ");
  const turn = { username: "user", password: 'a"b,c;d', relayType: "TurnUdp" };
  assert.deepEqual(linkedIceServers(header), [
    { hostname: "stun.example.net", port: 3478 },
    { hostname: "turn.example.net", port: 3478, ...turn },
    { hostname: "2001:db8::1", port: 19302 },
  ]);
  assert.deepEqual(checkIceServers(undefined), []);
  assert.throws(() => checkIceServers([{ urls: "stuns:a.example" }]), { code: "unsupported" });
});

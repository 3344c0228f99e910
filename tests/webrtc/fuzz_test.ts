import assert from "node:assert/strict";
import { linkedIceServers } from "../../src/webrtc/ice_servers.ts";
import { answerRequest } from "../../src/webrtc/mod.ts";
import { MAX_SDP_BYTES, readSdp } from "../../src/webrtc/read_sdp.ts";
import { seeded } from "../jitter/networks.ts";
import { OFFER } from "./support.ts";

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 200);
const PIECES = ["", " ", "\r", "\n", "\0", ":", "/", "-1", "0", "8", "65536", "9".repeat(30), "é"]
  .concat('"', ";", "\\", "<", "a".repeat(300), "m=audio 0", "a=bundle-only", "BUNDLE", "sha-1");

function mutated(text, separator, random) {
  const below = (limit) => Math.floor(random() * limit);
  const parts = text.split(separator);
  for (let count = 1 + below(5); count > 0; count--) {
    const [at, piece] = [below(parts.length), PIECES[below(PIECES.length)]];
    const part = parts[at] ?? "";
    const cut = below(part.length + 1);
    [
      () => parts.splice(at, 1),
      () => parts.splice(below(parts.length), 0, part),
      () => parts[at] = part.slice(0, cut) + piece + part.slice(cut + below(4)),
      () => parts[at] = part.replace(/\b\w+\b/g, (word) => random() < 0.2 ? piece : word),
    ][below(4)]();
  }
  return parts.join(separator);
}

Deno.test("a damaged offer gets a valid answer or a 4xx, and leaves no session behind", async () => {
  const statuses = new Set();
  for (let seed = 1; seed <= RUNS; seed++) {
    // With no candidate, no damage can turn into an address that is sent to.
    const body = mutated(OFFER.replace(/a=candidate.*\r\n/g, ""), "\r\n", seeded(seed));
    const request = new Request("http://127.0.0.1/", { method: "POST", body });
    const { response, session } = await answerRequest(request, {
      host: "127.0.0.1",
      maxSessions: 1,
    });
    await session?.close();
    statuses.add(response.status);
    if (!session) continue;
    const answer = await response.text();
    assert.match(answer, /^([a-z]=[ -~]+\r\n)+$/, `seed ${seed}`);
    assert.equal(readSdp(answer, "answer").lines.length, readSdp(body, "offer").lines.length);
  }
  assert.deepEqual([...statuses].sort(), [201, 400, 422]);
});

Deno.test("damaged candidates and links give only fields that are safe to pass on", () => {
  const link =
    '<turn:a.example:3478?transport=udp>; rel="ice-server"; username="u"; credential="c"';
  const line = "a=candidate:1 1 udp 2122260223 127.0.0.1 9 typ host";
  for (let seed = 1; seed <= 10 * RUNS; seed++) {
    const random = seeded(seed);
    const lines = `a=mid:a\r\n${mutated(line, " ", random).replace(/[\r\n]/g, "")}`;
    const offer = OFFER.replace("a=mid:a", lines.replace(/\n(?!a=)/, "\na="));
    const found = [
      ...readSdp(offer, "offer").transport.candidates,
      ...linkedIceServers(mutated(`${link}, ${link}`, " ", random)),
    ];
    for (const { host, hostname = host, port } of found) {
      assert(/^[\w.:-]+$/.test(hostname) && port > 0 && port < 65536, `seed ${seed}`);
    }
  }
});

Deno.test("the largest input of one repeated piece does not hang a parser", () => {
  for (const piece of PIECES.filter(Boolean).concat(" a", "; a", "; a ", "<>", '; a="')) {
    const filler = piece.repeat((MAX_SDP_BYTES - 100) / piece.length);
    assert.throws(() => readSdp(`v=0\nm=audio 9 RTP/SAVPF ${filler}!`, "offer"), {
      name: "AudioError",
    });
    assert.deepEqual(linkedIceServers(`<stun:a>${filler}`), []);
  }
});

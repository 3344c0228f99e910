/**
 * A two-way call. One side waits on a port, and the other calls it:
 *
 *   deno run -A examples/call.ts wait rtp://127.0.0.1:5004
 *   deno run -A examples/call.ts dial rtp://127.0.0.1:5004
 *
 * What is typed on a line is sent as a telephone's keys, and Ctrl+D hangs up. RTP is not encrypted:
 * beyond a network that you trust, use srtp:// and the option `key`.
 */
import { call } from "@audiopipe/audiopipe/live";

const [role, url] = Deno.args;
if (!["wait", "dial"].includes(role) || !url) {
  console.error("Usage: call.ts wait|dial rtp://HOST:PORT");
  Deno.exit(2);
}

await using line = await call(url, {
  listen: role === "wait",
  onKeyPress: ({ key }) => console.log(`The other side pressed ${key}.`),
});
console.log(`On port ${line.port}.`);
line.connected.then(() => console.log(`Talking with ${line.stats.peer}.`), () => {});

const typing = Deno.stdin.readable.pipeThrough(new TextDecoderStream()).pipeTo(
  new WritableStream({
    write: (text) =>
      line.pressKeys(text.replace(/\s/g, "")).catch((error) => console.error(error.message)),
  }),
);
await Promise.race([typing, line.finished]);
await line.close();

const { sent, received, lost, roundTripTime } = line.stats;
const roundTrip = roundTripTime?.toFixed(1) ?? "?";
console.log(
  `Sent ${sent} packets, received ${received}, lost ${lost}. Round trip ${roundTrip} ms.`,
);
// A read of stdin that is still waiting would keep the process alive.
Deno.exit();

/**
 * A two-way call. Each side listens on a port and sends its microphone to the other's:
 *
 *   deno run -A examples/call.ts rtp://127.0.0.1:5004 rtp://127.0.0.1:5006
 *   deno run -A examples/call.ts rtp://127.0.0.1:5006 rtp://127.0.0.1:5004
 *
 * A third argument ends the call after so many seconds. With no arguments, it calls itself for
 * three. Wear headphones, since nothing cancels echo, and mind that RTP is not encrypted.
 */
import { receiveRtp, sendRtp } from "@audiopipe/audiopipe/live";

const [here = "rtp://127.0.0.1:0", there, seconds = there ? Infinity : 3] = Deno.args;

await using receiver = await receiveRtp(here);
await using sender = await sendRtp(there ?? `rtp://127.0.0.1:${receiver.port}`, "mic");

const ended = Promise.race([receiver.finished, sender.finished]);
for (let second = 0; second < Number(seconds); second++) {
  await Promise.race([ended, new Promise((resolve) => setTimeout(resolve, 1000))]);
  const { received, lost, delay } = receiver.stats;
  console.log(
    `sent ${sender.stats.sent}, received ${received}, lost ${lost}, buffer ${delay.toFixed(0)} ms`,
  );
}

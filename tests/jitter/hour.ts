/** Mixes two drifting senders for an hour of virtual time, in a process with nothing else in it. */
import { RtpMixer } from "../../src/live/mod.ts";
import { seeded } from "./networks.ts";
import { rtp } from "../live/signals.ts";
import { encode, tone } from "./simulation.ts";

// Narrowband SILK is the quickest to decode.
const settings = { application: "voip", bitrate: 8000 };
const packets = (await encode(tone(250, 4000), settings)).slice(100);
using mixer = await RtpMixer.create({ sampleRate: 8000, channels: 1 });
const random = seeded(1);
const senders = [200, -200].map((ppm, ssrc) => ({ ppm, ssrc, index: 0, arrival: 0 }));
const output = new Float32Array(80);

function memory() {
  gc();
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

let [before, worst] = [0, 0];
for (let now = 0; now < 3_600_000; now += 10) {
  for (const sender of senders) {
    while (sender.arrival <= now) {
      const { index, ssrc, ppm } = sender;
      const header = { ssrc, sequence: index, timestamp: index * 960 };
      mixer.push(rtp(packets[index % 100], header), sender.arrival);
      sender.arrival = ++sender.index * 20 / (1 + ppm / 1e6) + 2 * random();
    }
  }
  mixer.pull(output, now);
  if (now === 300_000) before = memory();
  if (now < 5000 || now % 100 !== 0) continue;
  for (const { delay, targetDelay } of mixer.stats.speakers) {
    worst = Math.max(worst, Math.abs(delay - targetDelay));
  }
}
console.log(JSON.stringify({ speakers: mixer.stats.speakers, worst, growth: memory() - before }));

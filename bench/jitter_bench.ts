/**
 * Ten minutes of real speech in 20 ms packets cross each of six seeded network models on a virtual
 * clock, and are pulled 5 ms at a time. Delay and concealment are read from the output itself, and
 * include the 10 ms that each model's fastest packets take. The baseline is the fixed delay, chosen
 * with hindsight and free of any cost for pulling, that conceals no more than we did. The cost of
 * 200 streams is that of parsing, buffering, decoding and mixing packets that jitter and drift,
 * against `opus_decode_float` alone on the same packets.
 */
import { openOpus } from "../ffi/opus.ts";
import { JitterBuffer, RtpMixer } from "../src/live/mod.ts";
import { RTP_HEADER_BYTES, writeRtpHeader } from "../src/rtp/rtp_packet.ts";
import { OpusDecoder } from "../src/codec/opus/decoder.ts";
import { exponential, lossy, MODELS, seeded } from "../tests/jitter/networks.ts";
import * as simulation from "../tests/jitter/simulation.ts";
import { type Figure, measure, race } from "./harness.ts";
import { type Panel, plot } from "./jitter_plot.ts";
import { speech } from "./jitter_speech.ts";

const { arrivals, bestFixedDelay, drive, encode, measureCall, MONO } = simulation;
const VOICE = { application: "voip", bitrate: 32000 } as const;
const packets = await encode(speech, VOICE);

measure("delay against concealment", async () => {
  const figures: Figure[] = [];
  const panels: Panel[] = [];
  for (const { name, changing, make } of MODELS) {
    const list = arrivals(make(seeded(1)), 30_000);
    const ours = await measureCall(packets, list);
    const percent = (share: number) => `${(100 * share).toFixed(2)} %`;
    figures.push({
      work: `Mean delay, ${name} (${percent(ours.concealed)} concealed, ${
        percent(ours.stretched)
      } stretched)`,
      unit: "ms",
      ours: ours.delay,
      baseline: "best fixed buffer",
      theirs: bestFixedDelay(list, ours.concealed),
      target: changing ? { atMost: 0.8 } : { atMostMore: 20 },
    });
    panels.push({
      name,
      ours,
      transits: list.map(({ index, time }) => time - 20 * index),
      sent: 30_000,
    });
  }
  await Deno.writeTextFile(new URL("../docs/jitter.svg", import.meta.url), plot(panels));
  return figures;
});

/** The error in the level of each 10 ms, as a share of the level of the original. */
async function errorAtLoss(fec: boolean): Promise<number> {
  const coded = await encode(speech, { ...VOICE, fec });
  const level = (samples: Float32Array, from: number) =>
    Math.hypot(...samples.subarray(from, from + 480));
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const output = new Float32Array(480);
  const list = arrivals(lossy((sent) => sent, seeded(1), 0.1), 10 * coded.length);
  let [error, total] = [0, 0];
  drive(list, 10, list.at(-1)!.time, ({ index, time }) => {
    buffer.push(coded[index % coded.length], time, { sequence: index });
  }, (now) => {
    buffer.pull(output, now);
    const lookaheadFrames = 312;
    const at = Math.round((now - buffer.stats.delay) * 48 - lookaheadFrames) % (coded.length * 960);
    if (at < 0) return;
    error += (level(output, 0) - level(speech, at)) ** 2;
    total += level(speech, at) ** 2;
  });
  return 100 * Math.sqrt(error / total);
}

measure("forward error correction", async () => [{
  work: "Error in the envelope of speech at 10 % loss, with FEC",
  unit: "%",
  ours: await errorAtLoss(true),
  baseline: "concealment alone",
  theirs: await errorAtLoss(false),
  target: { atMost: 0.9 },
}]);

const STREAMS = 200;
const random = seeded(1);
const mixer = await RtpMixer.create({ channels: 1 });
const period = new Float32Array(960);
const senders = Array.from({ length: STREAMS }, (_, ssrc) => ({
  header: { marker: false, payloadType: 111, sequence: 0, timestamp: 0, ssrc },
  first: Math.floor(random() * packets.length),
  interval: 20 * (1 + (random() - 0.5) * 200e-6),
  start: 20 * random(),
  arrival: 0,
}));
const datagrams = packets.map((packet) => Uint8Array.of(...Array(RTP_HEADER_BYTES), ...packet));
let now = 0;

function mixTwentyMs(): void {
  now += 20;
  for (const sender of senders) {
    const { header } = sender;
    while (sender.arrival <= now) {
      const datagram = datagrams[(sender.first + header.sequence) % packets.length];
      writeRtpHeader(header, datagram);
      mixer.push(datagram, sender.arrival);
      header.timestamp = ++header.sequence * 960;
      const arrival = sender.start + header.sequence * sender.interval + exponential(random, 2);
      sender.arrival = Math.max(sender.arrival, arrival);
    }
  }
  mixer.pull(period, now);
}

const { symbols } = openOpus();
const states = senders.map(() => {
  const state = new Uint8Array(symbols.opus_decoder_get_size(1));
  symbols.opus_decoder_init(state, 48000, 1);
  return state;
});
let turn = 0;

function decodeTwentyMs(): void {
  turn++;
  for (let i = 0; i < STREAMS; i++) {
    const packet = packets[(senders[i].first + turn) % packets.length];
    symbols.opus_decode_float(states[i], packet, packet.length, period, 960, 0);
  }
}

// Past the start of the calls, where the buffers are still finding their targets.
while (now < 5000) mixTwentyMs();
race({
  work: "200 voice streams, RTP to mix, for each 20 ms",
  baseline: "bare libopus",
  target: { atMost: 1.15 },
  ours: mixTwentyMs,
  theirs: decodeTwentyMs,
});

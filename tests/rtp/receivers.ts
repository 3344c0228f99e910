/** Plays and records timed datagrams on a virtual clock. */
import { loadOpus } from "../../src/codec/opus/backend.ts";
import { decodeFormat } from "../../src/jitter/decode_format.ts";
import { RtpMixer } from "../../src/live/mod.ts";
import { RtpRecorder } from "../../src/rtp/record/rtp_recorder.ts";
import { drive } from "../jitter/simulation.ts";
import { byTime } from "../live/signals.ts";
import { concat } from "../support/streams.ts";

export async function mix(list, end, options = {}) {
  using mixer = await RtpMixer.create({ channels: 1, ...options });
  const perMs = mixer.format.sampleRate / 1000 * mixer.format.channels;
  const output = new Float32Array(end * perMs);
  drive(list, 10, end, ({ datagram, time }) => mixer.push(datagram, time), (now) => {
    mixer.pull(output.subarray(now * perMs, (now + 10) * perMs), now);
  });
  return { output, stats: mixer.stats };
}

export async function record(list, end, { apart = false, sampleRate, onKeyPress } = {}) {
  const chunks = new Map();
  const ended = [];
  const sink = (ssrc) => {
    chunks.set(ssrc, []);
    return { write: (pcm) => chunks.get(ssrc).push(pcm.slice()), end: () => ended.push(ssrc) };
  };
  const format = decodeFormat({ channels: 1, sampleRate });
  const recorder = new RtpRecorder(
    await loadOpus(),
    format,
    { onKeyPress },
    apart ? sink : sink(0),
  );
  const push = ({ datagram, time }) => recorder.push(datagram, time);
  drive(byTime(list), 20, end, push, (now) => recorder.advance(now));
  const samples = (ssrc) => new Float32Array(concat(chunks.get(ssrc)).buffer);
  const before = { ended: [...ended], length: apart ? 0 : samples(0).length };
  recorder.finish(end);
  return { output: apart ? samples : samples(0), stats: recorder.stats, before };
}

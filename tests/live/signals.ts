/** Measures of sound, and RTP built byte by byte from RFC 3550. */
import assert from "node:assert/strict";

export function rms(samples, from = 0, to = samples.length) {
  let sum = 0;
  for (let i = from; i < to; i++) sum += samples[i] ** 2;
  return Math.sqrt(sum / (to - from));
}

/** The amplitude at one frequency, of 48 kHz mono. */
export function amplitude(samples, hertz) {
  let [re, im] = [0, 0];
  for (let i = 0; i < samples.length; i++) {
    re += samples[i] * Math.cos(2 * Math.PI * hertz * i / 48000);
    im += samples[i] * Math.sin(2 * Math.PI * hertz * i / 48000);
  }
  return 2 * Math.hypot(re, im) / samples.length;
}

/** The frequency of a tone, from its first and last rising zero crossings. */
export function pitch(samples) {
  const crossings = [];
  for (let i = 1; i < samples.length; i++) {
    const [a, b] = [samples[i - 1], samples[i]];
    if (a < 0 && b >= 0) crossings.push(i - b / (b - a));
  }
  return 48000 * (crossings.length - 1) / (crossings.at(-1) - crossings[0]);
}

/** The largest departure from the recurrence that every tone of this frequency obeys. */
export function worstClick(samples, hertz) {
  const k = 2 * Math.cos(2 * Math.PI * hertz / 48000);
  let worst = 0;
  for (let i = 2; i < samples.length; i++) {
    worst = Math.max(worst, Math.abs(samples[i] - k * samples[i - 1] + samples[i - 2]));
  }
  return worst;
}

/** From the first sample above `level` to the last. */
export function sounding(samples, level = 0.05) {
  const loud = (sample) => Math.abs(sample) > level;
  return samples.subarray(samples.findIndex(loud), samples.findLastIndex(loud) + 1);
}

export function rtp(payload, { sequence = 0, timestamp = 0, ssrc = 1, payloadType = 111 } = {}) {
  const datagram = new Uint8Array(12 + payload.length);
  const view = new DataView(datagram.buffer);
  view.setUint8(0, 0x80);
  view.setUint8(1, payloadType);
  view.setUint16(2, sequence);
  view.setUint32(4, timestamp);
  view.setUint32(8, ssrc);
  datagram.set(payload, 12);
  return datagram;
}

/** 20 ms packets as one sender's datagrams, each with the time that it is sent. */
export function stream(packets, { ssrc = 1, start = 0, sequence = 0, timestamp = 0 } = {}) {
  return packets.map((packet, i) => ({
    time: start + i * 20,
    datagram: rtp(packet, { ssrc, sequence: sequence + i, timestamp: timestamp + i * 960 }),
  }));
}

export const byTime = (...lists) => lists.flat().sort((a, b) => a.time - b.time);

export async function until(condition) {
  for (const end = Date.now() + 20_000; !await condition();) {
    if (Date.now() > end) throw new Error(`timed out waiting for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** `deepEqual` would take minutes to describe a difference between long arrays. */
export function assertSameSamples(actual, expected) {
  assert.equal(actual.length, expected.length);
  assert.equal(actual.findIndex((sample, i) => sample !== expected[i]), -1);
}

/** Speech, rooms and measures for the tests of voice processing. */
import { PcmConverter } from "../../mod.ts";
import { ManualClock } from "../../src/testing/manual_clock.ts";
import { VirtualInputPort, VirtualOutputPort } from "../../src/testing/queue_ports.ts";
import { VirtualCard } from "../../src/testing/virtual_card.ts";
import { audioFormat } from "../../src/pcm/format.ts";

export const mono = (sampleRate) => ({ sampleRate, channels: 1, sampleFormat: "f32" });
export const floats = (bytes) => new Float32Array(bytes.slice().buffer);
export const bytesOf = (samples) => new Uint8Array(samples.slice().buffer);

const TEXTS = {
  far:
    "The night train reaches the coast at dawn, where a small bus waits beside the fish market. " +
    "Buy your ticket from the driver, and sit on the left if you want to see the lighthouse. " +
    "After the third village the road climbs into the hills, and the journey takes another hour.",
  near: "Wait a moment, my brother says that the bus no longer runs on Sundays, so we need a taxi.",
};
const spoken = new Map();

/** One of two talkers, from espeak-ng, at -26 dB. */
export function speech(talker, rate, seconds, from = 0) {
  const key = talker + rate;
  if (!spoken.has(key)) {
    const args = ["--stdout", "-v", talker === "far" ? "en-us" : "en-gb+f3", TEXTS[talker]];
    const pcm = new Deno.Command("espeak-ng", { args }).outputSync().stdout.subarray(44);
    const converter = new PcmConverter({ ...mono(22050), sampleFormat: "s16" }, mono(rate));
    const room = new Uint8Array(converter.maxOutputBytes(pcm.length));
    const samples = floats(room.subarray(0, converter.convert(pcm, room)));
    spoken.set(key, scaled(samples, -26 - level(samples)));
  }
  return spoken.get(key).slice(Math.round(from * rate), Math.round((from + seconds) * rate));
}

/** In dB below full scale. */
export function level(samples) {
  let sum = 1e-12;
  for (let i = 0; i < samples.length; i++) sum += samples[i] ** 2;
  return 10 * Math.log10(sum / samples.length);
}

export function scaled(samples, decibels) {
  const gain = 10 ** (decibels / 20);
  return samples.map((sample) => sample * gain);
}

export function random(seed = 1) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export function noise(frames, decibels, seed = 1) {
  const next = random(seed);
  const peak = Math.sqrt(3) * 10 ** (decibels / 20);
  return new Float32Array(frames).map(() => (2 * next() - 1) * peak);
}

/** The sum of signals, each given as itself or as `[signal, first frame]`. */
export function mix(frames, ...parts) {
  const sum = new Float32Array(frames);
  for (const part of parts) {
    const [samples, start] = Array.isArray(part) ? part : [part, 0];
    const count = Math.min(samples.length, frames - start);
    for (let i = 0; i < count; i++) sum[start + i] += samples[i];
  }
  return sum;
}

/** A direct path and 24 reflections, as `[frames late, gain]`. */
function reflections(rate, delay) {
  const next = random(7);
  const at = (ms) => Math.round((delay + ms) * rate / 1000);
  const later = Array.from({ length: 24 }, (_, i) => [at(2 + 2 * i + next()), 0.93 ** i]);
  return [[at(0), 0.4], ...later.map(([late, most]) => [late, most * (next() - 0.5) * 0.4])];
}

export function echoOf(played, rate, delay) {
  const echo = new Float32Array(played.length);
  for (const [late, gain] of reflections(rate, delay)) {
    for (let i = late; i < echo.length; i++) echo[i] += gain * played[i - late];
  }
  return echo;
}

/** A sound card on a manual clock, whose microphone hears its speaker `delay` ms later. */
export class EchoingCard {
  name = "echoing";
  clock = new ManualClock();
  /** What the microphone has heard of the speaker, and of a talker, by the card's frame. */
  echo;
  talker;
  frames = 0;
  #card;
  #paths;

  constructor({ rate = 48000, delay = 30, periodFrames = 256, gain = 1, driverDelay = 0 } = {}) {
    this.format = audioFormat(mono(rate));
    this.driverFrames = driverDelay * rate / 1000;
    this.echo = new Float32Array(40 * rate);
    this.talker = noise(40 * rate, -75);
    const paths = this.#paths = reflections(rate, delay);
    const card = this.#card = new VirtualCard(this.format, periodFrames, this.clock, (period) => {
      const played = floats(period);
      const start = this.frames;
      for (const [late, share] of paths) {
        for (let i = 0; i < periodFrames; i++) {
          this.echo[start + late + i] += gain * share * played[i];
        }
      }
      this.frames += periodFrames;
      const heard = this.echo.slice(start, this.frames).map((x, i) => x + this.talker[start + i]);
      card.air.clear();
      card.air.write(bytesOf(heard));
    });
    card.attach("output", (period) => period.fill(0));
  }

  /** Has somebody in the room say this, from now. */
  say(samples) {
    samples.forEach((sample, i) => this.talker[this.frames + i] += sample);
  }

  /** Makes the echo come so many milliseconds later, from now. */
  delayEcho(duration) {
    for (const path of this.#paths) path[0] += duration * this.format.sampleRate / 1000;
  }

  devices() {
    const device = (kind) => ({ kind, name: kind, isDefault: true, format: this.format });
    return Promise.resolve(["output", "input"].map(device));
  }

  openOutput() {
    const port = new VirtualOutputPort(this.#card);
    // As on a real card, all that is written goes into the queue at once.
    const traits = { capacityFrames: 2 ** 20, delayFrames: this.driverFrames };
    return Promise.resolve(Object.assign(port, traits));
  }

  openInput() {
    return Promise.resolve(new VirtualInputPort(this.#card));
  }

  openCallback(kind, _request, prepare) {
    return Promise.resolve(this.#card.attach(kind, prepare(this.format, this.#card.periodFrames)));
  }
}

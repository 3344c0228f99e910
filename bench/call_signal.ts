/** The sound that is sent through a call, and what a recording of both its ends says of the call. */
import { median, quantile } from "./harness.ts";

export const RATE = 48000;
/** The chain has this long to start and settle before anything counts. */
export const WARM_UP_SECONDS = 4;

/** The window of the tone holds whole periods of both pitches, so a beep is not a dropout. */
const TONE = { hertz: 400, level: 0.2, windowFrames: 240 };
const BEEP = { hertz: 3000, level: 0.5, windowFrames: 120, frames: 192, everyFrames: RATE / 2 };
/** A longer delay would put a beep's arrival beside the next beep, and be read as a short one. */
const LONGEST_DELAY_FRAMES = 0.49 * RATE;
/** A beep that arrives weaker than this was lost, and says nothing of the delay. */
const FAINTEST_BEEP = 0.05;
/** A gap or a splice moves the tone by more than this. Resampling against drift moves it less. */
const SMALLEST_BREAK = 0.3 * TONE.level;
/** Breaks this close together are one dropout: a gap has both a start and an end. */
const SAME_DROPOUT_FRAMES = RATE / 10;

/** Both ends of a call on one clock. */
export interface Recording {
  microphone: Float32Array;
  speaker: Float32Array;
}

export interface Quality {
  delayMs: number;
  delay95Ms: number;
  dropouts: number;
  /** Dropouts in what the microphone heard, which are the sound server's and not the chain's. */
  rigFaults: number;
}

const angle = (hertz: number, frame: number): number => 2 * Math.PI * hertz * frame / RATE;

/** Stereo s16 for the warm-up, `seconds` and one more: tone and beeps left, silence right. */
export function testSignal(seconds: number): Uint8Array {
  const frames = (WARM_UP_SECONDS + seconds + 1) * RATE;
  const samples = new Int16Array(2 * frames);
  for (let frame = 0; frame < frames; frame++) {
    const progress = frame % BEEP.everyFrames / BEEP.frames;
    const envelope = progress < 1 ? Math.sin(Math.PI * progress) ** 2 : 0;
    const tone = TONE.level * Math.sin(angle(TONE.hertz, frame));
    const beep = BEEP.level * envelope * Math.sin(angle(BEEP.hertz, frame));
    samples[2 * frame] = 32767 * (tone + beep);
  }
  return new Uint8Array(samples.buffer);
}

type Phasor = (frame: number) => [real: number, imaginary: number];

/** Level and phase of one pitch in the window that starts at any frame, from running sums. */
function phasorOf(sound: Float32Array, { hertz, windowFrames }: typeof TONE): Phasor {
  const real = new Float64Array(sound.length + 1);
  const imaginary = new Float64Array(sound.length + 1);
  sound.forEach((sample, frame) => {
    real[frame + 1] = real[frame] + sample * Math.cos(angle(hertz, frame));
    imaginary[frame + 1] = imaginary[frame] + sample * Math.sin(angle(hertz, frame));
  });
  return (frame) => [
    2 * (real[frame + windowFrames] - real[frame]) / windowFrames,
    2 * (imaginary[frame + windowFrames] - imaginary[frame]) / windowFrames,
  ];
}

function loudest(phasor: Phasor, from: number, frames: number): { frame: number; level: number } {
  let best = { frame: from, level: 0 };
  for (let frame = from; frame < from + frames; frame++) {
    const level = Math.hypot(...phasor(frame));
    if (level > best.level) best = { frame, level };
  }
  return best;
}

function beepDelaysMs({ microphone, speaker }: Recording, from: number, to: number): number[] {
  const [sent, heard] = [microphone, speaker].map((sound) => phasorOf(sound, BEEP));
  const delays: number[] = [];
  for (let frame = from; frame < to; frame += BEEP.everyFrames) {
    const beep = loudest(sent, frame, BEEP.everyFrames);
    const arrival = loudest(heard, beep.frame, LONGEST_DELAY_FRAMES);
    if (arrival.level > FAINTEST_BEEP) delays.push(1000 * (arrival.frame - beep.frame) / RATE);
  }
  return delays;
}

function countDropouts(sound: Float32Array, from: number, to: number): number {
  const tone = phasorOf(sound, TONE);
  let dropouts = 0;
  let lastBreak = -Infinity;
  for (let frame = from; frame < to; frame += TONE.windowFrames / 4) {
    const [before, after] = [tone(frame), tone(frame + TONE.windowFrames)];
    if (Math.hypot(after[0] - before[0], after[1] - before[1]) <= SMALLEST_BREAK) continue;
    if (frame - lastBreak > SAME_DROPOUT_FRAMES) dropouts++;
    lastBreak = frame;
  }
  return dropouts;
}

/** Reads the `seconds` after the warm-up from a recording that outlasts the test signal. */
export function analyse(recording: Recording, seconds: number): Quality {
  const { microphone, speaker } = recording;
  const isLoud = (sample: number): boolean => Math.abs(sample) > TONE.level / 2;
  // Starting a little early puts each beep well inside its half second.
  const from = microphone.findIndex(isLoud) + WARM_UP_SECONDS * RATE - BEEP.everyFrames / 10;
  const to = from + seconds * RATE;
  const delays = beepDelaysMs(recording, from, to);
  const beeps = (to - from) / BEEP.everyFrames;
  if (delays.length < beeps / 2) {
    throw new Error(`only ${delays.length} of ${beeps} beeps came through the call`);
  }
  if (speaker.findLastIndex(isLoud) - microphone.findLastIndex(isLoud) > LONGEST_DELAY_FRAMES) {
    throw new Error(`the delay is over ${LONGEST_DELAY_FRAMES / RATE} s, too long to measure`);
  }
  return {
    delayMs: median(delays),
    delay95Ms: quantile(delays, 0.95),
    dropouts: countDropouts(speaker, from, to),
    rigFaults: countDropouts(microphone, from, to),
  };
}

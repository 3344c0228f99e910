/** Test signals, and ways to look at what came back. */

export const S16 = { sampleRate: 48000, channels: 2, sampleFormat: "s16" };

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const shorts = (bytes) => new Int16Array(bytes.slice().buffer);

/** Noise with no sample that is zero, so that its edges and any gap in it can be seen. */
export function marked(samples, seed = 1) {
  return Int16Array.from({ length: samples }, () => {
    seed = (Math.imul(seed, 1103515245) + 12345) >>> 0;
    return (seed >> 18) | 1;
  });
}

/** One sine for each channel. */
export function tones(frequencies, frames, rate, level = 8000) {
  const channels = frequencies.length;
  return Int16Array.from({ length: frames * channels }, (_, i) => {
    const phase = 2 * Math.PI * frequencies[i % channels] * Math.floor(i / channels) / rate;
    return Math.round(level * Math.sin(phase));
  });
}

/** Without the silent frames at both ends. */
export function trimmed(samples, channels = 2, floor = 0) {
  const loud = (sample) => Math.abs(sample) > floor;
  const first = Math.floor(samples.findIndex(loud) / channels);
  const last = Math.floor(samples.findLastIndex(loud) / channels);
  return first < 0 ? samples.slice(0, 0) : samples.slice(first * channels, (last + 1) * channels);
}

export const channel = (samples, index, channels = 2) =>
  samples.filter((_, i) => i % channels === index);

/** The amplitude of one frequency in one channel's samples. */
export function levelAt(samples, frequency, rate) {
  let real = 0, imaginary = 0;
  samples.forEach((sample, i) => {
    real += sample * Math.cos(2 * Math.PI * frequency * i / rate);
    imaginary += sample * Math.sin(2 * Math.PI * frequency * i / rate);
  });
  return 2 * Math.hypot(real, imaginary) / samples.length;
}

/** The largest jump between neighbours in one channel's samples. A click is a large one. */
export const largestStep = (samples) =>
  samples.reduce(
    (most, sample, i) => Math.max(most, Math.abs(sample - (samples[i - 1] ?? sample))),
    0,
  );

/** Polls, so that a test waits for a state and not for a time. */
export async function until(condition) {
  for (const end = performance.now() + 20_000; !await condition(); await pause(5)) {
    if (performance.now() > end) throw new Error(`never true: ${condition}`);
  }
}

/** Longer than a cycle of the lowest tones, so that the gain does not ride their waveform. */
const HOLD_MS = 30;
/** The time constant of the gain's return. */
const RELEASE_MS = 60;
/** A peak that comes out above this level shows that the gain is still needed. */
const HOLD_LEVEL = 0.95;
/** The release aims a little above 1, so that it arrives. */
const RELEASE_TARGET = 1.01;

/**
 * Keeps interleaved floats within ±1 with no delay. The gain, one for all channels, drops at once
 * to what a frame needs, holds, and glides back to exactly 1.
 */
export class Limiter {
  readonly #channels: number;
  readonly #holdFrames: number;
  readonly #releasePerFrame: number;
  #gain = 1;
  #framesToHold = 0;

  constructor(channels: number, sampleRate: number) {
    this.#channels = channels;
    this.#holdFrames = Math.round(HOLD_MS / 1000 * sampleRate);
    this.#releasePerFrame = 1000 / (RELEASE_MS * sampleRate);
  }

  /** Limits finite samples in place. */
  process(samples: Float32Array): void {
    const channels = this.#channels;
    let gain = this.#gain;
    let framesToHold = this.#framesToHold;
    let at = 0;
    if (gain === 1) {
      while (at < samples.length && Math.abs(samples[at]) <= 1) at++;
      at -= at % channels;
    }
    for (; at < samples.length; at += channels) {
      let peak = 0;
      for (let i = at; i < at + channels; i++) peak = Math.max(peak, Math.abs(samples[i]));
      if (framesToHold > 0) framesToHold--;
      else gain = Math.min(1, gain + (RELEASE_TARGET - gain) * this.#releasePerFrame);
      if (peak > 1 && peak * gain > HOLD_LEVEL) {
        gain = Math.min(gain, 1 / peak);
        framesToHold = this.#holdFrames;
      }
      for (let i = at; i < at + channels; i++) samples[i] *= gain;
    }
    this.#gain = gain;
    this.#framesToHold = framesToHold;
  }
}

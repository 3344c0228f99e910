/** The render module of `synth.ts`: each message starts a note that dies away. */
import type { RenderContext } from "../mod.ts";

const voices = Array.from({ length: 8 }, () => ({ step: 0, phase: 0, level: 0 }));
let next = 0;

export function onMessage(note: number, { format }: RenderContext): void {
  const step = 2 * Math.PI * 440 * 2 ** ((note - 69) / 12) / format.sampleRate;
  voices[next++ % voices.length] = { step, phase: 0, level: 0.15 };
}

export function render(samples: Float32Array): void {
  for (const voice of voices) {
    for (let i = 0; i < samples.length && voice.level > 1e-5; i++) {
      const brightness = 12 * voice.level * Math.sin(2 * voice.phase);
      samples[i] += voice.level * Math.sin(voice.phase + brightness);
      voice.phase += voice.step;
      voice.level *= 0.9998;
    }
  }
}

/**
 * One second of a room at 48 kHz, in blocks of 10 ms. The bare WebAssembly is called directly, with
 * nothing but the copies into its memory and out of it. A microphone that cancels also looks for the
 * echo ten times a second, to keep each new sound in its place. Allocation is counted after 40 s of
 * sound. Until V8 has optimised the code, it boxes numbers, at up to 160 bytes a block.
 */
import { openAec3Wasm } from "../ffi/aec3_wasm.ts";
import { openRnnoiseWasm } from "../ffi/rnnoise_wasm.ts";
import { EchoFinder } from "../src/voice/echo_finder.ts";
import { type VoiceOptions, VoiceProcessor } from "../src/voice/mod.ts";
import { allocatedBytes, measure, race } from "./harness.ts";

const RATE = 48000;
const FRAMES = 480;
const BLOCKS = 100;

// Bursts of noise, four to the second, and their echo 40 ms later.
const played = Float32Array.from(
  { length: RATE },
  (_, i) => (Math.random() - 0.5) * 0.4 * Math.sin(4 * Math.PI * i / RATE) ** 2,
);
const heard = played.map((_, i) => played.at(i - 1920)! / 2 + (Math.random() - 0.5) / 1000);
const blocksOf = (signal: Float32Array) =>
  Array.from({ length: BLOCKS }, (_, i) => signal.subarray(i * FRAMES, (i + 1) * FRAMES));
const [heardBlocks, playedBlocks] = [heard, played].map(blocksOf);
const out = new Float32Array(FRAMES);

type Step = (heard: Float32Array, played: Float32Array) => void;

const second = (step: Step) => () => {
  for (let i = 0; i < BLOCKS; i++) step(heardBlocks[i], playedBlocks[i]);
};

async function ours(options: VoiceOptions): Promise<() => void> {
  const voice = await VoiceProcessor.create({ sampleRate: RATE, ...options });
  return second((heard, played) => voice.process(heard, played, out));
}

async function bareEcho(): Promise<Step> {
  const wasm = await openAec3Wasm();
  const state = wasm.create(RATE, 1, 1);
  const renderIn = wasm.makeRenderBuffers(state, RATE, 1, RATE, 1, RATE, 1);
  const captureIn = wasm.makeCaptureBuffers(state, RATE, 1, RATE, 1, RATE, 1);
  const [render, capture] = [wasm.renderBuffer(state), wasm.captureBuffer(state)];
  const captureOut = wasm.captureOutBuffer(state);
  const heap = wasm.memory.buffer;
  const [playedIn, heardIn, result] = [renderIn, captureIn, captureOut].map((buffer) =>
    new Float32Array(heap, new Uint32Array(heap, wasm.channels(buffer), 1)[0], FRAMES)
  );
  return (heard, played) => {
    playedIn.set(played);
    wasm.copyIn(render, renderIn, RATE, 1);
    wasm.splitBands(render);
    wasm.analyzeRender(state);
    heardIn.set(heard);
    wasm.copyIn(capture, captureIn, RATE, 1);
    wasm.analyzeCapture(state);
    wasm.splitBands(capture);
    wasm.processCapture(state, 0);
    wasm.mergeBands(capture);
    wasm.copyOut(captureOut, capture, RATE, 1);
    out.set(result);
  };
}

async function bareNoise(): Promise<Step> {
  const wasm = await openRnnoiseWasm();
  const state = wasm._rnnoise_create(0);
  const address = wasm._malloc(4 * FRAMES);
  const floats = wasm.HEAPF32.subarray(address / 4, address / 4 + FRAMES);
  return (heard) => {
    for (let i = 0; i < FRAMES; i++) floats[i] = heard[i] * 32768;
    wasm._rnnoise_process_frame(state, address, address);
    for (let i = 0; i < FRAMES; i++) out[i] = floats[i] / 32768;
  };
}

const [echo, noise] = [await bareEcho(), await bareNoise()];
const all = { echoCancellation: true, noiseSuppression: true, autoGainControl: true };
const CASES = [
  {
    name: "Echo cancellation",
    run: await ours({ echoCancellation: true }),
    bare: "AEC3",
    step: echo,
  },
  {
    name: "Noise suppression",
    run: await ours({ noiseSuppression: true }),
    bare: "RNNoise",
    step: noise,
  },
  {
    name: "Echo, noise and gain",
    run: await ours(all),
    bare: "AEC3 and RNNoise",
    step: (heard: Float32Array, played: Float32Array) => (echo(heard, played), noise(out, played)),
  },
];

for (const { name, run, bare, step } of CASES) {
  const work = `${name}, one second`;
  race({
    work,
    baseline: `bare ${bare}`,
    target: { atMost: 1.1 },
    ours: run,
    theirs: second(step),
  });
}

const finder = new EchoFinder();
finder.hear(heard, 6);
race({
  work: "A microphone's search for the echo, one second",
  baseline: "bare AEC3",
  ours() {
    for (let i = 0; i < 10; i++) {
      finder.played.set(played.subarray(0, finder.played.length));
      finder.find();
    }
  },
  theirs: second(echo),
});

measure("Voice allocation", () =>
  CASES.map(({ name, run }) => {
    for (let seconds = 0; seconds < 40; seconds++) run();
    return {
      work: `${name}, heap allocated for a block`,
      unit: "bytes",
      ours: Math.max(0, allocatedBytes(run) - allocatedBytes(() => {})) / BLOCKS,
      baseline: "none",
      theirs: 0,
      // The smallest object takes 16 bytes.
      target: { atMostMore: 1 },
    };
  }));

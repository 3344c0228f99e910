/** Plans the shortest chain of kernels from one format to another. */
import { type ChannelMatrix, routesOf } from "./channel_matrix.ts";
import { type AudioFormat, SAMPLE_BYTES, type SampleFormat } from "./format.ts";
import type { SampleKernelName } from "./kernels.ts";
import { Resampler } from "./resampler.ts";
import { type Region, workspace } from "./workspace.ts";

/** Reads frames from the start of one region and writes as many to the start of another. */
export type Step = (source: Region, target: Region, frames: number) => void;

/** The steps at the input's rate, the change of rate if there is one, and the steps after it. */
export interface Plan {
  readonly before: readonly Step[];
  readonly resampler: Resampler | null;
  readonly after: readonly Step[];
}

/** The byte that fills silence, where it is not 0. */
const SILENCE: Partial<Record<SampleFormat, number>> = { u8: 0x80, mulaw: 0xff, alaw: 0xd5 };

const isG711 = (format: SampleFormat) => format === "mulaw" || format === "alaw";

/** Whether f32 is too coarse for a format's samples. */
const isWide = (format: SampleFormat) => format === "s32" || format === "f64";

/** Collects steps, and tracks the format that they have reached. */
class Chain {
  steps: Step[] = [];
  #channels: number;
  #sampleFormat: SampleFormat;
  #byteOrder: AudioFormat["byteOrder"];

  constructor(from: AudioFormat) {
    this.#channels = from.channels;
    this.#sampleFormat = from.sampleFormat;
    this.#byteOrder = from.byteOrder;
  }

  order(byteOrder: AudioFormat["byteOrder"]): void {
    const bytes = SAMPLE_BYTES[this.#sampleFormat];
    if (bytes > 1 && byteOrder !== this.#byteOrder) this.#run(`swap${bytes}`);
    this.#byteOrder = byteOrder;
  }

  /** Goes direct where a kernel exists. G.711 has kernels for s16, all others for f32. */
  samples(to: SampleFormat): void {
    const from = this.#sampleFormat;
    if (from === to) return;
    this.order("little");
    const direct = `${from}To${to[0].toUpperCase()}${to.slice(1)}`;
    if (direct in workspace().kernels) {
      this.#run(direct);
      this.#sampleFormat = to;
      return;
    }
    if (isG711(from) || (isG711(to) && from !== "s16")) this.samples("s16");
    else if (from === "s32") this.samples("f64");
    else if (from === "f64") this.#roundFor(to);
    else this.samples("f32");
    this.samples(to);
  }

  /** Copies channels bit for bit, in whatever format they are. */
  route(routes: readonly number[]): void {
    const inputs = this.#channels;
    if (routes.length === inputs && routes.every((input, output) => input === output)) return;
    const { copyChannel } = workspace().kernels;
    const bytes = SAMPLE_BYTES[this.#sampleFormat];
    const stride = routes.length * bytes;
    const silence = routes.includes(-1) ? SILENCE[this.#sampleFormat] ?? 0 : null;
    this.steps.push((source, target, frames) => {
      if (silence !== null) target.bytes.fill(silence, 0, frames * stride);
      for (let i = 0; i < routes.length; i++) {
        if (routes[i] < 0) continue;
        const from = source.address + routes[i] * bytes;
        copyChannel(from, inputs * bytes, target.address + i * bytes, stride, frames, bytes);
      }
    });
    this.#channels = routes.length;
  }

  /** Sums channels. The samples are f32 or f64 by now. */
  mix(matrix: ChannelMatrix): void {
    const { addChannel } = workspace().kernels;
    const bytes = SAMPLE_BYTES[this.#sampleFormat];
    const sourceStride = this.#channels * bytes;
    const stride = matrix.length * bytes;
    const terms = matrix
      .flatMap((row, i) => row.map((gain, j) => ({ from: j * bytes, to: i * bytes, gain })))
      .filter(({ gain }) => gain !== 0);
    this.steps.push((source, target, frames) => {
      target.bytes.fill(0, 0, frames * stride);
      for (let i = 0; i < terms.length; i++) {
        const { from, to, gain } = terms[i];
        const sum = target.address + to;
        addChannel(source.address + from, sourceStride, sum, stride, frames, bytes, gain);
      }
    });
    this.#channels = matrix.length;
  }

  /** From f64 to f32 values that an integer format holds exactly. */
  #roundFor(integers: SampleFormat): void {
    const { f64ToGrid } = workspace().kernels;
    const channels = this.#channels;
    const fullScale = 2 ** (SAMPLE_BYTES[integers] * 8 - 1);
    this.steps.push((source, target, frames) =>
      f64ToGrid(source.address, target.address, frames * channels, fullScale)
    );
    this.#sampleFormat = "f32";
  }

  #run(name: string): void {
    const kernel = workspace().kernels[name as SampleKernelName];
    const channels = this.#channels;
    this.steps.push((source, target, frames) =>
      kernel(source.address, target.address, frames * channels)
    );
  }
}

/**
 * A `matrix` of `null` leaves the channels as they are. They are dropped as early and added as late
 * as can be, so that the other steps see the fewest.
 */
export function planConversion(
  from: AudioFormat,
  to: AudioFormat,
  matrix: ChannelMatrix | null,
): Plan {
  const chain = new Chain(from);
  const routes = matrix && routesOf(matrix);
  const mix = routes ? null : matrix;
  const resamples = from.sampleRate !== to.sampleRate;
  const shrinks = to.channels <= from.channels;

  if (routes && shrinks) chain.route(routes);
  if (resamples || mix) {
    const wide = !resamples && (isWide(from.sampleFormat) || isWide(to.sampleFormat));
    chain.samples(wide ? "f64" : "f32");
    chain.order("little");
  }
  if (mix && shrinks) chain.mix(mix);

  const before = chain.steps;
  chain.steps = [];
  const channels = Math.min(from.channels, to.channels);
  const resampler = resamples
    ? new Resampler({ channels, fromRate: from.sampleRate, toRate: to.sampleRate })
    : null;

  if (mix && !shrinks) chain.mix(mix);
  chain.samples(to.sampleFormat);
  chain.order(to.byteOrder);
  if (routes && !shrinks) chain.route(routes);
  return { before, resampler, after: chain.steps };
}

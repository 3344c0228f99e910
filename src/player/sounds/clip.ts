/**
 * The samples that a voice plays, in memory that threads share. A clip holds a whole sound, or it
 * is a ring through which a stream passes. The segment queue would not do for that: a resampler
 * reads frames more than once, and no message goes from the decoder's Worker to the engine's.
 */

/** The cells before the samples. The two counts are in frames, and wrap at 32 bits. */
const WRITTEN = 0, CONSUMED = 1, COMPLETE = 2, CLOSED = 3, USERS = 4, PASS_FRAMES = 5;
const HEADER_BYTES = 32;

/** A clip in a form that can be sent to a Worker. */
export interface ClipSpec {
  readonly id: number;
  readonly memory: SharedArrayBuffer;
  readonly sampleRate: number;
  readonly channels: number;
  /** The frames that it has room for. */
  readonly capacity: number;
  readonly streamed: boolean;
}

export class Clip {
  readonly spec: ClipSpec;
  readonly #cells: Int32Array;
  readonly #samples: Float32Array;
  #written = 0;

  constructor(spec: ClipSpec) {
    this.spec = spec;
    this.#cells = new Int32Array(spec.memory, 0, HEADER_BYTES / 4);
    this.#samples = new Float32Array(spec.memory, HEADER_BYTES, spec.capacity * spec.channels);
  }

  /** Frames written since the start. */
  get written(): number {
    return this.#written += (Atomics.load(this.#cells, WRITTEN) - this.#written) | 0;
  }

  /** Frames that can be written without replacing any that are still needed. */
  get room(): number {
    return this.spec.capacity - ((this.written - Atomics.load(this.#cells, CONSUMED)) | 0);
  }

  /** Whether nothing more will be written. Ask this before `written`. */
  get complete(): boolean {
    return Atomics.load(this.#cells, COMPLETE) === 1;
  }

  /** Whether no new voice will play it. */
  get closed(): boolean {
    return Atomics.load(this.#cells, CLOSED) === 1;
  }

  /** The length of a stream that loops, once its end has been read. Until then it is 0. */
  get passFrames(): number {
    return Atomics.load(this.#cells, PASS_FRAMES);
  }

  set passFrames(frames: number) {
    Atomics.store(this.#cells, PASS_FRAMES, frames < 2 ** 31 ? frames : 0);
  }

  /** Appends whole frames, for which there must be room. */
  write(samples: Float32Array): void {
    const { capacity, channels } = this.spec;
    const at = this.written % capacity * channels;
    const beforeEnd = this.#samples.length - at;
    this.#samples.set(samples.subarray(0, beforeEnd), at);
    this.#samples.set(samples.subarray(beforeEnd));
    Atomics.add(this.#cells, WRITTEN, samples.length / channels);
  }

  finish(): void {
    Atomics.store(this.#cells, COMPLETE, 1);
  }

  /** Copies `count` frames from `first` on, with silence before frame 0 and from frame `end` on. */
  copy(first: number, count: number, end: number, target: Float32Array): void {
    const { capacity, channels } = this.spec;
    const samples = this.#samples;
    const from = Math.min(count, Math.max(0, -first)) * channels | 0;
    const to = Math.max(0, Math.min(count, end - first)) * channels | 0;
    let at = 0;
    for (; at < from; at++) target[at] = 0;
    for (let index = Math.max(0, first) % capacity * channels | 0; at < to; index = 0) {
      const stop = Math.min(to, at + samples.length - index);
      while (at < stop) target[at++] = samples[index++];
    }
    for (const stop = count * channels; at < stop; at++) target[at] = 0;
  }

  /** Lets the writer replace the frames before `frame`. */
  consumeTo(frame: number): void {
    Atomics.store(this.#cells, CONSUMED, Math.max(0, frame));
  }

  close(): void {
    Atomics.store(this.#cells, CLOSED, 1);
  }

  /** Called once by each Worker that was sent the clip, which then never touches it again. */
  release(): void {
    Atomics.sub(this.#cells, USERS, 1);
  }
}

/**
 * Makes clips, in the memory of released ones where it can. Shared memory is only freed once every
 * thread has collected its garbage, which the engine's hardly ever does. So a game that loads and
 * disposes the sounds of each level would otherwise grow without end.
 */
export class ClipPool {
  #blocks: { readonly cells: Int32Array<SharedArrayBuffer>; id: number }[] = [];
  #nextId = 1;

  make(shape: Omit<ClipSpec, "id" | "memory">): Clip {
    // Sizes are powers of two so that they match again. The system backs only what is written.
    const samples = 2 ** Math.ceil(Math.log2(shape.capacity * shape.channels));
    const bytes = HEADER_BYTES + 4 * samples;
    let block = this.#blocks.find(({ cells }) =>
      cells.byteLength === bytes && Atomics.load(cells, USERS) === 0
    );
    if (!block) {
      this.#blocks.push(block = { cells: new Int32Array(new SharedArrayBuffer(bytes)), id: 0 });
    }
    block.cells.fill(0, 0, HEADER_BYTES / 4);
    // The engine uses every clip, and the decoder a stream's too.
    Atomics.store(block.cells, USERS, shape.streamed ? 2 : 1);
    return new Clip({ ...shape, id: block.id = this.#nextId++, memory: block.cells.buffer });
  }

  /** Whether the clip's memory has not gone to another, so that its owner may still touch it. */
  holds({ spec }: Clip): boolean {
    return this.#blocks.some(({ id }) => id === spec.id);
  }

  clear(): void {
    this.#blocks = [];
  }
}

/**
 * Decodes a long file on two cores. Each run goes to whichever thread is free. The cuts depend only
 * on the file, and so does where a decoder starts afresh, so the PCM is the same however the work
 * was shared, and also where no second thread can be had.
 */
import { type AudioFormat, audioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { BLOCK_BYTES, type PcmBlock, type ReadContext } from "../../format/track.ts";
import { Helper } from "./helper.ts";
import { type Run, RUN_SAMPLES, type RunCutter } from "./run_cutter.ts";
import { type DecodedRun, type Job, RunDecoder } from "./run_decoder.ts";

/** Two for the helper, and two that this thread can go on with while it waits for those. */
const RUNS_AHEAD = 4;
/** A run of floats, and the packet that takes it past its length. */
const BUFFER_BYTES = 4.25 * RUN_SAMPLES;

interface Slot {
  readonly run: Run;
  /** Settles when the helper has done with it. */
  lent?: Promise<void>;
  decoded?: DecodedRun;
}

const isChained = ({ follows, isFollowed }: Run) => follows || isFollowed;

/** Lets the helper's messages, the disk's answers and the application's own work through. */
const pause = () => new Promise<void>((resolve) => setImmediate(resolve));

export class ParallelReader {
  readonly #cutter: RunCutter;
  readonly #warn: ReadContext["warn"];
  readonly #decoder: RunDecoder;
  /** For runs that follow each other. A run that the helper gives back must not come between. */
  readonly #chainDecoder: RunDecoder;
  readonly #helper: Helper;
  readonly #slots: Slot[] = [];
  readonly #buffers: ArrayBuffer[] = [];
  /** The slot that this thread is decoding. */
  #own?: Slot;
  #end?: { error?: unknown };
  #current?: { format: AudioFormat; bytes: Uint8Array<ArrayBuffer>; given: number };
  #closed = false;

  constructor(cutter: RunCutter, job: Job, warn: ReadContext["warn"]) {
    this.#cutter = cutter;
    this.#warn = warn;
    this.#decoder = new RunDecoder(job);
    this.#chainDecoder = new RunDecoder(job);
    this.#helper = new Helper(job, () => this.#lend());
  }

  async read(): Promise<PcmBlock | null> {
    while (!this.#current || this.#current.given === this.#current.bytes.length) {
      if (this.#current) this.#buffers.push(this.#current.bytes.buffer);
      this.#current = undefined;
      const decoded = await this.#nextRun();
      if (!decoded) return null;
      for (const [code, message] of decoded.warnings) this.#warn(code, message);
      this.#current = { format: audioFormat(decoded.format), bytes: decoded.bytes, given: 0 };
    }
    const { format, bytes, given } = this.#current;
    const frameBytes = bytesPerFrame(format);
    const block = bytes.subarray(given, given + Math.ceil(BLOCK_BYTES / frameBytes) * frameBytes);
    this.#current.given += block.length;
    return { format, bytes: block };
  }

  close(): void {
    this.#closed = true;
    this.#helper.close();
    this.#decoder.close();
    this.#chainDecoder.close();
  }

  async #nextRun(): Promise<DecodedRun | null> {
    await this.#cutAhead();
    const [first] = this.#slots;
    if (!first && this.#end && "error" in this.#end) throw this.#end.error;
    while (first && !first.decoded && !this.#closed) {
      const slot = this.#own = this.#freeSlots()[0];
      if (slot) slot.decoded = await this.#decode(slot.run);
      else await first.lent;
    }
    if (!first || this.#closed) return null;
    this.#slots.shift();
    this.#cutter.recycle(first.run);
    return first.decoded!;
  }

  #decode(run: Run): Promise<DecodedRun> {
    const decoder = isChained(run) ? this.#chainDecoder : this.#decoder;
    return decoder.decode(run, this.#buffer(), pause);
  }

  async #cutAhead(): Promise<void> {
    while (!this.#end && !this.#closed && this.#slots.length < RUNS_AHEAD) {
      try {
        const run = await this.#cutter.cut();
        if (run) this.#slots.push({ run });
        else this.#end = {};
      } catch (error) {
        this.#end = { error };
      }
      this.#lend();
    }
  }

  #lend(): void {
    while (this.#helper.hasRoom) {
      const slot = this.#freeSlots().find(({ run }) => !isChained(run));
      if (!slot) return;
      slot.lent = this.#helper.decode(slot.run, this.#buffer()).then((decoded) => {
        if (decoded) slot.decoded = decoded;
        else slot.lent = undefined;
      });
    }
  }

  #freeSlots(): Slot[] {
    return this.#slots.filter((slot) => slot !== this.#own && !slot.lent && !slot.decoded);
  }

  #buffer(): ArrayBuffer {
    return this.#buffers.pop() ?? new ArrayBuffer(BUFFER_BYTES);
  }
}

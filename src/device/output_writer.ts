import { SinkWriter } from "../pipe/pipe_writer.ts";
import { type OpenedSink, openSink } from "../pipe/sinks.ts";

/** Counts of bytes since the writer was made. */
interface Tally {
  written: number;
  /** That have left the pipe. */
  passed: number;
  /** Those before this one are dropped as they leave. */
  cleared: number;
}

function skipping(sink: OpenedSink, tally: Tally): OpenedSink {
  const write = (bytes: Uint8Array) => {
    const skipped = Math.max(0, tally.cleared - tally.passed);
    tally.passed += bytes.length;
    return skipped < bytes.length ? sink.write(bytes.subarray(skipped)) : Promise.resolve();
  };
  return { ...sink, write };
}

/** A pipe writer in front of an output's stream, which can drop what it still holds. */
export class OutputWriter extends SinkWriter {
  readonly #tally: Tally;

  constructor(stream: WritableStream<Uint8Array>) {
    const tally = { written: 0, passed: 0, cleared: 0 };
    super(stream, () => skipping(openSink(stream, false), tally), {});
    this.#tally = tally;
  }

  override advance(bytes: number): void {
    super.advance(bytes);
    this.#tally.written += bytes;
  }

  override write(bytes: ArrayBufferView): void {
    super.write(bytes);
    this.#tally.written += bytes.byteLength;
  }

  /** Bytes that were written, and have neither left the pipe nor been dropped. */
  get heldBytes(): number {
    const { written, passed, cleared } = this.#tally;
    return written - Math.max(passed, cleared);
  }

  clear(): void {
    this.#tally.cleared = this.#tally.written;
  }
}

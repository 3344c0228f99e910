import { invalidOption } from "../core/checks.ts";

/** Where a file's bytes go. `commit` ends it well; `discard` may come at any time, also after. */
export interface ByteTarget {
  /** Whether `commit` can replace the start of what was written. */
  readonly rewritable: boolean;
  /** Copies the bytes and sends them on as soon as it can. Never throws. */
  write(bytes: Uint8Array): void;
  /** Waits while too much is unwritten. */
  ready(): Promise<void> | undefined;
  commit(header?: Uint8Array): Promise<void>;
  discard(reason: unknown): Promise<void>;
}

/** `fail` is told when the stream errors. */
export function streamTarget(
  stream: WritableStream<Uint8Array>,
  fail: (error: unknown) => void,
): ByteTarget {
  if (stream.locked) throw invalidOption("destination", "a stream that is not locked", stream);
  const writer = stream.getWriter();
  writer.closed.catch(fail);
  return {
    rewritable: false,
    write: (bytes) => void writer.write(bytes.slice()).catch(fail),
    ready: () => writer.ready,
    commit: () => writer.close(),
    discard(reason) {
      // Not awaited, since an abort waits for a write that may never end.
      writer.abort(reason).catch(() => {});
      return Promise.resolve();
    },
  };
}

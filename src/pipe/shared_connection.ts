import { ignore } from "../core/abort.ts";
import { deferred } from "../core/deferred.ts";
import { type ByteWriter, type OpenedSink, writerSink } from "./sinks.ts";
import type { ByteReader } from "./sources.ts";
import { closeQuietly } from "./transport.ts";

/** Anything with Deno's `read` and `write`, such as a TCP, TLS or Unix connection. */
export interface ByteConnection extends ByteReader, ByteWriter {
  /** Ends the sending direction alone. */
  closeWrite?(): Promise<void>;
  /** Turned on, so that a small write is not held back for a later one. */
  setNoDelay?(noDelay: boolean): void;
}

const QUIET_LINGER_MS = 10;
const BUSY_LINGER_MS = 2000;

async function waitAtMost(milliseconds: number, event: Promise<unknown>): Promise<void> {
  const { promise, resolve } = deferred();
  const timer = setTimeout(resolve, milliseconds);
  await Promise.race([promise, event]);
  clearTimeout(timer);
}

/** Splits a connection into two halves, and closes it when both have ended or writing fails. */
export function shareConnection(
  connection: ByteConnection,
): { source: ByteReader; sink: OpenedSink } {
  let writing = true;
  let atEnd = false;
  let discarding: Promise<void> | undefined;
  let discardedAny = false;

  const read = async (buffer: Uint8Array) => {
    const count = await connection.read(buffer);
    if (count === null) atEnd = true;
    else if (discarding) discardedAny = true;
    return count;
  };
  const discard = async () => {
    if (!connection.closeWrite) return;
    const scrap = new Uint8Array(16384);
    while (!atEnd && writing && await read(scrap));
  };
  const closeNow = () => {
    writing = false;
    return closeQuietly(connection);
  };

  const source = {
    read,
    close: () => writing ? discarding = discard().catch(ignore) : closeNow(),
  };
  const sink: OpenedSink = {
    write: writerSink(connection, true).write,
    async close() {
      // This fails only where the peer has gone, which a write or read has reported if it matters.
      await connection.closeWrite?.().catch(ignore);
      if (!discarding) return void (writing = false);
      // Closing with bytes unread resets the connection, which drops what the system has yet to send.
      await waitAtMost(QUIET_LINGER_MS, discarding);
      if (discardedAny) await waitAtMost(BUSY_LINGER_MS, discarding);
      await closeNow();
    },
    abort: closeNow,
  };
  return { source, sink };
}

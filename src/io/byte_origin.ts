import { checkBytes, invalidOption } from "../core/checks.ts";
import { NO_BYTES } from "./bytes.ts";

/** Where a file's bytes come from. One call at a time; `close` may come at any moment. */
export interface ByteOrigin {
  /** `null` when the bytes can only be read once and in order. */
  readonly size: number | null;
  /** Whether each jump costs a round trip over a network. */
  readonly remote?: boolean;
  /** Tells a file on disk from every other, whatever its name. */
  readonly identity?: string;
  /** Of a regular file on disk, as it was given. */
  readonly path?: string | URL;
  /** Of bytes from a server, after its redirects. */
  readonly url?: string;
  /** Reads on, or from a new place. Gives the bytes there are without waiting for more; 0 ends. */
  read(position: number, target: Uint8Array): Promise<number>;
  /** The same for a brief look elsewhere, where that differs from `read`. */
  probe?(position: number, target: Uint8Array): Promise<number>;
  close(reason?: unknown): void;
}

export function memoryOrigin(bytes: Uint8Array): ByteOrigin {
  return {
    size: bytes.length,
    read(position, target) {
      const piece = bytes.subarray(position, position + target.length);
      target.set(piece);
      return Promise.resolve(piece.length);
    },
    close() {},
  };
}

export function blobOrigin(blob: Blob): ByteOrigin {
  return {
    size: blob.size,
    async read(position, target) {
      const piece = await blob.slice(position, position + target.length).bytes();
      target.set(piece);
      return piece.length;
    },
    close() {},
  };
}

/** An error of the stream passes through as it is. */
export function streamOrigin(stream: ReadableStream<Uint8Array>): ByteOrigin {
  if (stream.locked) throw invalidOption("source", "a stream that nothing else reads", stream);
  const reader = stream.getReader();
  let rest: Uint8Array = NO_BYTES;
  return {
    size: null,
    async read(_position, target) {
      while (rest.length === 0) {
        const { done, value } = await reader.read();
        if (done) return 0;
        rest = checkBytes("a chunk of the stream", value);
      }
      const piece = rest.subarray(0, target.length);
      target.set(piece);
      rest = rest.subarray(piece.length);
      return piece.length;
    },
    close(reason) {
      reader.cancel(reason).catch(() => {});
    },
  };
}

import type { ByteOrigin } from "./byte_origin.ts";
import { NO_BYTES } from "./bytes.ts";

/** More than the largest tags and header that any reader goes through before it gives up. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;

/** A source whose start can be read again, by a second reader after the first has refused it. */
export interface Rewindable extends ByteOrigin {
  readonly canRewind: boolean;
  /** Says that no reader will start over. What was kept is freed once it has been passed. */
  settle(): void;
}

export function rewindable(source: ByteOrigin): Rewindable {
  const { size, remote, identity, path, url } = source;
  let keeping = size === null || remote === true;
  let kept = NO_BYTES;
  let length = 0;
  const keep = (bytes: Uint8Array) => {
    if (length + bytes.length > kept.length) {
      const larger = new Uint8Array(2 * length + bytes.length);
      larger.set(kept);
      kept = larger;
    }
    kept.set(bytes, length);
    length += bytes.length;
    if (length > MAX_KEPT_BYTES) keeping = false;
  };
  return {
    size,
    remote,
    identity,
    path,
    url,
    get canRewind() {
      return keeping || size !== null;
    },
    settle() {
      keeping = false;
    },
    async read(position, target) {
      if (position < length) {
        const piece = kept.subarray(position, Math.min(length, position + target.length));
        target.set(piece);
        return piece.length;
      }
      if (!keeping) [kept, length] = [NO_BYTES, 0];
      const count = await source.read(position, target);
      if (keeping && position === length) keep(target.subarray(0, count));
      return count;
    },
    probe: source.probe?.bind(source),
    close: (reason) => source.close(reason),
  };
}

import { abortable } from "../core/abort.ts";
import { handleClosed, handleOpened } from "../../ffi/handles.ts";
import { AudioError, systemError } from "../core/errors.ts";
import { requireDeno } from "../core/runtime.ts";
import type { ByteOrigin } from "./byte_origin.ts";

export function identityOf({ dev, ino, isFile, birthtime }: Deno.FileInfo): string | undefined {
  if (!isFile || !ino) return undefined;
  // The number of a file on NTFS has 64 bits, and once it is rounded, its neighbours have it too.
  return Number.isSafeInteger(ino) ? `${dev}:${ino}` : `${dev}:${ino}:${birthtime?.getTime()}`;
}

/** Stands for the identity of whatever is behind stdin, which is seldom needed and slow to get. */
export const STANDARD_INPUT = "stdin";

export async function isSameFile(info: Deno.FileInfo, identity: string): Promise<boolean> {
  if (identity !== STANDARD_INPUT) return identityOf(info) === identity;
  try {
    const { dev, ino } = (await import("node:fs")).fstatSync(0);
    return identityOf(info) !== undefined && info.dev === dev && info.ino === ino;
  } catch {
    // Stdin is closed, or is nothing that has a name.
    return false;
  }
}

/** Opens a file, counted as a native handle until the first call of `close`. */
export async function openFile(
  path: string | URL,
  options: Deno.OpenOptions,
  signal?: AbortSignal,
): Promise<{ file: Deno.FsFile; close(): void }> {
  requireDeno(`opening the file "${path}"`, "Pass its bytes, a Blob, a stream or an http URL.");
  // Opening a FIFO waits for its other end.
  const file = await abortable(Deno.open(path, options), signal, (late) => late.close());
  handleOpened();
  let open = true;
  return {
    file,
    close() {
      if (!open) return;
      open = false;
      handleClosed();
      file.close();
    },
  };
}

/** A regular file, which can seek, or a FIFO or device, which cannot. */
export async function fileOrigin(path: string | URL, signal: AbortSignal): Promise<ByteOrigin> {
  const fail = (cause: unknown): never => {
    throw signal.aborted ? signal.reason : systemError(cause, `read "${path}"`);
  };
  const { file, close } = await openFile(path, { read: true }, signal).catch(fail);
  try {
    const info = file.statSync();
    if (info.isDirectory) throw new AudioError("io", `"${path}" is a folder. Name a file in it.`);
    let filePosition = 0;
    return {
      size: info.isFile ? info.size : null,
      identity: identityOf(info),
      path: info.isFile ? path : undefined,
      async read(position, target) {
        try {
          if (position !== filePosition) file.seekSync(position, Deno.SeekMode.Start);
          const count = await file.read(target) ?? 0;
          filePosition = position + count;
          return count;
        } catch (cause) {
          return fail(cause);
        }
      },
      close,
    };
  } catch (cause) {
    close();
    return fail(cause);
  }
}

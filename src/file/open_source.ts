/** From any kind of source to its bytes. */
import { onAbort } from "../core/abort.ts";
import { invalidOption } from "../core/checks.ts";
import { IS_DENO } from "../core/runtime.ts";
import { blobOrigin, type ByteOrigin, memoryOrigin, streamOrigin } from "../io/byte_origin.ts";
import { fileOrigin, STANDARD_INPUT } from "../io/file_origin.ts";
import type { Opening } from "./opening.ts";

/**
 * Where audio can be read from. A string is a URL if it starts like one, and else a path.
 *
 * A path needs `--allow-read`, and a URL `--allow-net`. For standard input, pass
 * `Deno.stdin.readable`, which needs no permission, while `/dev/stdin` needs `-A`.
 *
 * A URL is asked again after a broken connection, 10 s of silence while it is being read, or a
 * status of 408, 429, 500, 502, 503 or 504. There are 7 further tries in a row (3 for the first
 * request), with a wait that doubles from 100 ms or follows `Retry-After`, for at most 30 s. The
 * first answer may take 30 s. A file whose size, `ETag` or `Last-Modified` has changed fails with
 * `network`. An answer with neither a length nor ranges is not resumed, since a speech server would
 * make other sound the second time. A `Response` is read once, with no time limit. Messages leave
 * out a URL's password and query. SHOUTcast 1 is read over a plain socket, which uses no proxy.
 */
export type AudioSource = string | URL | Response | Blob | Uint8Array | ReadableStream<Uint8Array>;

function refuseSource(source: unknown): never {
  throw invalidOption("source", "a path, URL, Response, Blob, Uint8Array or stream", source);
}

async function originOf(source: AudioSource, opening: Opening): Promise<ByteOrigin> {
  const { signal, tags, warn } = opening;
  if (typeof source === "string" && /^((https?|file):\/\/|data:.*,|blob:\w+:?\/)/i.test(source)) {
    source = URL.parse(source) ?? refuseSource(source);
  }
  if (typeof source === "string" || (source instanceof URL && source.protocol === "file:")) {
    return await fileOrigin(source, signal);
  }
  if (source instanceof Uint8Array) return memoryOrigin(source);
  if (source instanceof Blob) return blobOrigin(source);
  if (source instanceof ReadableStream) {
    const identity = IS_DENO && source === Deno.stdin.readable ? STANDARD_INPUT : undefined;
    return { ...streamOrigin(source), identity };
  }
  if (!(source instanceof URL || source instanceof Response)) return refuseSource(source);
  const { httpOrigin, responseOrigin } = await import("../io/http_origin.ts");
  const onTag = (name: string, value: string) => tags.set(name, value);
  return source instanceof URL
    ? await httpOrigin(source, { signal, onTag, warn })
    : responseOrigin(source, onTag);
}

/** The bytes are closed when the opening's signal aborts. */
export async function openSource(source: AudioSource, opening: Opening): Promise<ByteOrigin> {
  const bytes = await originOf(source, opening);
  onAbort(opening.signal, (reason) => bytes.close(reason));
  return bytes;
}

/** One request, and the body of its answer. */
import { onAbort } from "../core/abort.ts";
import { AudioError, messageOf } from "../core/errors.ts";
import { IS_DENO } from "../core/runtime.ts";
import { type ByteOrigin, streamOrigin } from "./byte_origin.ts";
import { Interruption, nameOf, requestError } from "./http_errors.ts";
import { unlessSilent } from "./patience.ts";

export interface Answer {
  readonly response: Response;
  /** Where the redirects led. */
  readonly url: string;
}

async function send(
  url: URL,
  headers: Record<string, string>,
  signal: AbortSignal,
): Promise<Answer> {
  try {
    const response = await fetch(url, { headers, signal });
    return { response, url: response.url || url.href };
  } catch (cause) {
    const error = requestError(cause, url);
    // These are Deno's words for a status line that `fetch` cannot parse, such as `ICY 200 OK`.
    const mayBeIcy = IS_DENO && /invalid HTTP (version|status)/.test(error.message);
    if (!mayBeIcy) throw error;
    const { icyRequest } = await import("./icy_request.ts");
    return await icyRequest(url, headers, signal).catch((cause) => {
      throw requestError(cause, url);
    });
  }
}

/** Waits up to `silence` for the head of the answer. The caller must read or discard its body. */
export async function request(
  url: URL,
  headers: Record<string, string>,
  silence: number,
  signal: AbortSignal,
): Promise<Answer> {
  const waiting = new AbortController();
  const stopListening = onAbort(signal, (reason) => waiting.abort(reason));
  try {
    return await unlessSilent(send(url, headers, waiting.signal), silence, nameOf(url));
  } catch (error) {
    waiting.abort(error);
    throw signal.aborted ? signal.reason : error;
  } finally {
    stopListening();
  }
}

/** The body, read once. With a `silence`, no read waits for longer. */
export function bodyOf({ response, url }: Answer, silence?: number): ByteOrigin {
  const body = streamOrigin((response.body ?? new Blob().stream()) as ReadableStream<Uint8Array>);
  const name = nameOf(url);
  return {
    size: null,
    read(position, target) {
      const reading = body.read(position, target).catch((cause) => {
        if (cause instanceof AudioError) throw cause;
        throw brokenAt(url, position, messageOf(cause), cause);
      });
      return silence === undefined ? reading : unlessSilent(reading, silence, name);
    },
    close: body.close,
  };
}

export function brokenAt(url: string | URL, position: number, why: string, cause?: unknown): Error {
  const message = `the connection to ${nameOf(url)} broke at byte ${position}: ${why}`;
  return new Interruption(message, { cause });
}

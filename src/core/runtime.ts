/** Devices, files, sockets and threads are Deno's. All else also runs in Node, Bun and browsers. */
import { AudioError } from "./errors.ts";

/** Where this is false, any mention of `Deno` throws a `ReferenceError`. */
export const IS_DENO: boolean = typeof Deno !== "undefined";

/** Throws `unsupported` on another runtime. `feature` is the subject of "… needs Deno". */
export function requireDeno(feature: string, wayOut = "Run this part with Deno."): void {
  if (!IS_DENO) throw new AudioError("unsupported", `${feature} needs Deno. ${wayOut}`);
}

/** Node 20 has no `WebSocket`, so a bare `instanceof` would throw there. */
export function isWebSocket(value: unknown): value is WebSocket {
  return typeof WebSocket !== "undefined" && value instanceof WebSocket;
}

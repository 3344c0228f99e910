/** The native library opens its sockets past `--allow-net`, so each address is asked for here. */
import { AudioError } from "../core/errors.ts";
import { type Endpoint, isIpv6 } from "../live/udp.ts";
import type { Candidate } from "./read_sdp.ts";

export const LOOPBACK = "127.0.0.1";
export const EVERY_ADDRESS = "0.0.0.0";

export const isLoopback = (host: string): boolean => /^(127(\.\d+){3}|::1|localhost)$/.test(host);

const isAddress = (host: string): boolean => /^(\d+(\.\d+){3}|[\da-f.]*:[\da-f:.]+)$/i.test(host);

export function showAddress({ host, port }: Endpoint): string {
  return `${isIpv6(host) ? `[${host}]` : host}:${port}`;
}

export function missingPermission(endpoint: Endpoint): AudioError {
  const message = `WebRTC needs the --allow-net flag, for ${showAddress(endpoint)}.`;
  return new AudioError("permission-denied", message);
}

function isAllowed(endpoint: Endpoint, ask: "querySync" | "requestSync"): boolean {
  try {
    return Deno.permissions[ask]({ name: "net", host: showAddress(endpoint) }).state === "granted";
  } catch {
    // Deno cannot read it as a host.
    return false;
  }
}

/** For an address that the caller named. It may prompt. */
export function requireAddress(endpoint: Endpoint): void {
  if (!isAllowed(endpoint, "requestSync")) throw missingPermission(endpoint);
}

/** For one that the other side named, which must not be able to raise a prompt. */
export function mayContact(endpoint: Endpoint): boolean {
  return isAllowed(endpoint, "querySync");
}

/**
 * Those that a socket on `local` can reach. A name would have us look up whatever a stranger
 * likes, so only a server's count. A browser that hides behind a name reaches us by itself.
 */
export function reachable(
  candidates: readonly Candidate[],
  local: string | undefined,
  namedBy: "offer" | "answer",
): Candidate[] {
  return candidates.filter(({ host }) => {
    if (local !== undefined && isLoopback(local)) return isLoopback(host);
    return isAddress(host) || (namedBy === "answer" && !host.endsWith(".local"));
  });
}

/** UDP through `node:dgram`, which needs no unstable flag. It is loaded on first use. */
import type { RemoteInfo, Socket } from "node:dgram";
import { AudioError, systemError } from "../core/errors.ts";
import { invalidOption } from "../core/checks.ts";

export interface Endpoint {
  /** A name or an address, without the brackets of IPv6. */
  readonly host: string;
  readonly port: number;
  /** Whether its URL says `srtp://`. */
  readonly secure?: boolean;
}

/** Port 0, for any free one, is only for listening. */
export function parseRtpUrl(url: string | URL, use: "send" | "listen"): Endpoint {
  const parsed = URL.parse(url);
  const least = use === "send" ? 1 : 0;
  const secure = parsed?.protocol === "srtp:";
  if (
    parsed && parsed.port !== "" && Number(parsed.port) >= least &&
    parsed.href.replace(/\/$/, "") === `${secure ? "srtp" : "rtp"}://${parsed.host}`
  ) {
    return { host: withoutBrackets(parsed.hostname), port: Number(parsed.port), secure };
  }
  const accepts = `rtp://HOST:PORT or srtp://HOST:PORT with a port from ${least} to 65535`;
  if (!/^\s*srtp:/i.test(String(url))) throw invalidOption("url", accepts, String(url));
  // Other programs take the key as a part of the URL, so this one may hold it.
  throw new AudioError("invalid-option", `url must be ${accepts}, and hold nothing else.`);
}

export const isIpv6 = (host: string): boolean => host.includes(":");

const withoutBrackets = (host: string): string => host.replace(/^\[|\]$/g, "");

/** The one spelling of an address, so that two can be compared. */
export function canonicalHost(address: string): string {
  if (!isIpv6(address)) return address;
  return withoutBrackets(URL.parse(`rtp://[${address}]`)?.hostname ?? address);
}

/**
 * Whether a datagram `from` there may be the answer of `peer`. ffmpeg and GStreamer send from other
 * ports than they listen on, and a machine with several addresses may answer from another of them.
 */
export function mayBeFrom(peer: Endpoint, from: Endpoint): boolean {
  return from.host === peer.host || from.port === peer.port;
}

function hostAndPort({ host, port }: Endpoint): string {
  return `${isIpv6(host) ? `[${host}]` : host}:${port}`;
}

export function showEndpoint(endpoint: Endpoint): string {
  return `${endpoint.secure ? "srtp" : "rtp"}://${hostAndPort(endpoint)}`;
}

/** An address for `host`: IPv4 if it has one, so that both ends of a call choose alike. */
export async function resolveHost(host: string): Promise<string> {
  if (isIpv6(host) || /^\d+(\.\d+){3}$/.test(host)) return host;
  if (host === "localhost") return "127.0.0.1";
  const { lookup } = await import("node:dns/promises");
  try {
    const found = await lookup(host, { all: true });
    return canonicalHost((found.find(({ family }) => family === 4) ?? found[0]).address);
  } catch (error) {
    throw systemError(error, `find the host ${host}`, "network");
  }
}

/** The local address to send to `address` from. Loopback traffic opens no port to the network. */
export function localAddressFor(address: string): string {
  if (isIpv6(address)) return address === "::1" ? address : "::";
  return address.startsWith("127.") ? "127.0.0.1" : "0.0.0.0";
}

/**
 * `node:dgram` hides a missing permission: `bind` throws where nobody can catch it, and `send`
 * reports an unknown error. So it is asked for first.
 */
export function requireNet(endpoint: Endpoint): void {
  const host = hostAndPort(endpoint);
  if (Deno.permissions.requestSync({ name: "net", host }).state === "granted") return;
  throw new AudioError("permission-denied", `RTP needs the --allow-net flag, for ${host}.`);
}

/** For what a program can do without, and so must neither fail nor ask the user for. */
export function mayReach(endpoint: Endpoint): boolean {
  // Deno refuses to be asked about an address with a scope, or a port that cannot be.
  if (endpoint.host.includes("%") || endpoint.port < 1 || endpoint.port > 65535) return false;
  const host = hostAndPort(endpoint);
  return Deno.permissions.querySync({ name: "net", host }).state === "granted";
}

/** `host` must be an address. Throws `network` or `permission-denied`. */
export async function bindUdp(local: Endpoint): Promise<Socket> {
  requireNet(local);
  const { createSocket } = await import("node:dgram");
  const socket = createSocket(isIpv6(local.host) ? "udp6" : "udp4");
  try {
    await new Promise<void>((resolve, reject) => {
      socket.once("error", reject);
      socket.bind({ address: local.host, port: local.port, exclusive: true }, () => {
        socket.off("error", reject);
        resolve();
      });
    });
    return socket;
  } catch (cause) {
    socket.close();
    throw bindFailure(local, cause);
  }
}

export function bindFailure(local: Endpoint, cause: unknown): unknown {
  const action = `listen on ${showEndpoint(local)}`;
  const reason = BIND_FAILURES[(cause as { code?: string }).code ?? ""];
  if (!reason) return systemError(cause, action, "network");
  return new AudioError("network", `cannot ${action}: ${reason}`, { cause });
}

const BIND_FAILURES: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is in use. Stop the program that has it, or choose another port.",
  EADDRNOTAVAIL: "that is no address of this machine. Use 0.0.0.0 to listen on all of them.",
};

/** Datagrams longer than `maxBytes` may come cut short. Deno would swallow what `take` throws. */
export function receiveUdp(
  socket: Socket,
  maxBytes: number,
  take: (datagram: Uint8Array, from: RemoteInfo) => void,
  fail: (error: unknown) => void,
): void {
  socket.on("message", take).on("error", (error) => {
    // Windows fails a read when an earlier datagram found nobody listening. Deno calls every such
    // error unknown, and reads on.
    if (Deno.build.os !== "windows") fail(error);
  });
  // Deno takes the "receive buffer" for the size to allocate for each datagram, and 64 KiB costs
  // more than decoding it. Windows alone reports a datagram that does not fit as an error.
  socket.once("message", (datagram) => {
    const perDatagram = datagram.buffer.byteLength === socket.getRecvBufferSize();
    if (!perDatagram || Deno.build.os === "windows") return;
    socket.setRecvBufferSize(Deno.build.os === "linux" ? maxBytes / 2 : maxBytes);
  });
}

export function closeUdp(socket: Socket): Promise<void> {
  return new Promise((resolve) => socket.close(resolve));
}

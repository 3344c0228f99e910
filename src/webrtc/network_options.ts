import { checkNumber, checkSignal, invalidOption } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import { checkIceServers, type IceServer } from "./ice_servers.ts";
import type { PeerConfig } from "./peer.ts";

/** How a session finds its way to the other side. */
export interface WebRtcOptions {
  /**
   * The address of this machine that the sound uses. By default that is 127.0.0.1 if the other side
   * is there too, and otherwise all of them.
   */
  readonly host?: string;
  /** None by default, which is enough on one network and for a machine with a public address. */
  readonly iceServers?: readonly IceServer[];
  /** The milliseconds that the other side has to connect: 1 to 30,000, and 15,000 by default. */
  readonly connectTimeout?: number;
  /** Ends the session at once, and rejects whatever waits on it. */
  readonly signal?: AbortSignal;
}

export const NETWORK_KEYS = ["host", "iceServers", "connectTimeout", "signal"] as const;

export function checkNetworkOptions(options: WebRtcOptions): PeerConfig {
  requireDeno("WebRTC");
  const { host, signal } = options;
  if (host !== undefined && (typeof host !== "string" || !/^[\w.:-]+$/.test(host))) {
    throw invalidOption("host", "an address of this machine", host);
  }
  checkSignal(signal);
  signal?.throwIfAborted();
  return {
    host,
    iceServers: checkIceServers(options.iceServers),
    connectTimeout: checkNumber("connectTimeout", options.connectTimeout ?? 15_000, 1, 30_000),
  };
}

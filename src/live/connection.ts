/** The options and statistics that every end of RTP has: its key, and its RTCP. */
import { checkChoice } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { checkKey } from "../rtp/srtp/key.ts";
import type { SrtpStats } from "../rtp/srtp/session.ts";
import type { Endpoint } from "./udp.ts";

/** How `sendRtp`, `receiveRtp` and `call` use the network. */
export interface ConnectionOptions {
  /**
   * Where reports go. `"auto"`, the default, uses the port of the sound, unless the other side
   * reports from the next one; `sendRtp` then sends none until it has had one. `"next-port"` is for
   * ffmpeg, GStreamer and most telephones, and listens on the next port too.
   *
   * A report is left out if `--allow-net` does not cover its address.
   */
  readonly rtcp?: "auto" | "same-port" | "next-port" | "off";
  /**
   * For `srtp://`: the key and salt that both ends share, as bytes or in base64. A receiver may
   * start at any time. If the sequence numbers have wrapped by then, it searches for the rollover
   * counter, and loses one packet for every four wraps.
   */
  readonly key?: string | Uint8Array;
}

/** What RTCP and SRTP have to say of a connection. */
export interface ConnectionStats {
  /**
   * Milliseconds to the other side and back, or `null` until its reports have told. `receiveRtp`
   * gives the longest among its senders, and learns it only from those that answer the extended
   * reports of RFC 3611, as ours do.
   */
  roundTripTime: number | null;
  /** RTCP datagrams that came. */
  rtcp: number;
  /** Those of them that were malformed, and so ignored. */
  rtcpMalformed: number;
  /** RTCP datagrams that were sent. */
  rtcpSent: number;
  /** Only for `srtp://`. */
  srtp?: SrtpStats;
}

export const CONNECTION_KEYS = ["rtcp", "key"] as const;
const RTCP_MODES = ["auto", "same-port", "next-port", "off"] as const;
export type RtcpMode = typeof RTCP_MODES[number];

export interface ChannelSpec {
  readonly rtcp: RtcpMode;
  readonly key: Uint8Array | undefined;
}

const refusal = (message: string) => new AudioError("invalid-option", message);

export function checkRtcpMode({ rtcp = "auto" }: ConnectionOptions): RtcpMode {
  return checkChoice("rtcp", rtcp, RTCP_MODES);
}

/** `localPort` is ours, where `url` is the other side's. Throws `invalid-option`. */
export function checkConnection(
  url: Endpoint,
  options: ConnectionOptions,
  localPort = 0,
): ChannelSpec {
  const rtcp = checkRtcpMode(options);
  if (rtcp === "next-port" && Math.max(url.port, localPort) === 65535) {
    throw refusal("port 65535 has no next port for RTCP. Choose a lower one.");
  }
  if (url.secure) return { rtcp, key: checkKey(options.key) };
  // To pass over the key would send in the clear what the caller takes for secret.
  if (options.key === undefined) return { rtcp, key: undefined };
  throw refusal("key has no use with rtp://, which is not encrypted. Use srtp://.");
}

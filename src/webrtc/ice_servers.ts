/** STUN and TURN servers, as the caller or a WHIP server names them. */
import { invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import type { NativeIceServer } from "./native.ts";

/** A STUN or TURN server, in the form that browsers take. */
export interface IceServer {
  /** `stun:HOST[:PORT]` or `turn:HOST[:PORT]`. Those over TCP or TLS are passed over. */
  readonly urls: string | readonly string[];
  /** For TURN. */
  readonly username?: string;
  /** For TURN. */
  readonly credential?: string;
}

/** RFC 7064 and RFC 7065. */
const ICE_URL = /^(stun|turn)(s?):(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(?:\?transport=(\w+))?$/i;
const DEFAULT_PORT = 3478;

/** Gives nothing for a server that libjuice cannot use, since it speaks UDP alone. */
function toNative(url: unknown, { username, credential }: IceServer): NativeIceServer[] {
  const [, scheme, tls, host, digits, transport = "udp"] = ICE_URL.exec(String(url)) ?? [];
  const port = Number(digits ?? DEFAULT_PORT);
  if (!scheme || port < 1 || port > 65535) {
    throw invalidOption("a URL of iceServers", "stun:HOST:PORT or turn:HOST:PORT", url);
  }
  if (tls || transport.toLowerCase() !== "udp") return [];
  const server = { hostname: host.replace(/^\[|\]$/g, ""), port };
  if (scheme.toLowerCase() === "stun") return [server];
  if (typeof username !== "string" || typeof credential !== "string") {
    throw new AudioError("invalid-option", `${url} needs a username and a credential.`);
  }
  return [{ ...server, username, password: credential, relayType: "TurnUdp" }];
}

/** Throws `invalid-option`, or `unsupported` if some were named and none can be used. */
export function checkIceServers(servers: readonly IceServer[] = []): NativeIceServer[] {
  if (!Array.isArray(servers) || servers.some((server) => !server?.urls)) {
    throw invalidOption("iceServers", "an array of { urls, username?, credential? }", servers);
  }
  const usable = servers.flatMap((server: IceServer) =>
    [server.urls].flat().flatMap((url) => toNative(url, server))
  );
  if (usable.length > 0 || servers.length === 0) return usable;
  throw new AudioError("unsupported", "iceServers must name a server that is reached over UDP.");
}

const PARAMETER = /;\s*([\w*-]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s;,"]*)))?\s*/g;
const LINK = new RegExp(`<([^<>]*)>\\s*((?:${PARAMETER.source})*)`, "g");
/** Each costs a look-up and a socket, and a server has no reason to name more. */
const MAX_LINKED = 8;

/** The usable servers in a `Link` header (RFC 9725, section 4.6). Faulty ones are left out. */
export function linkedIceServers(header: string | null): NativeIceServer[] {
  return [...(header ?? "").matchAll(LINK)].flatMap(([, url, rest]) => {
    const parameters = new Map(
      [...rest.matchAll(PARAMETER)].map(([, name, quoted, bare]) => [
        name.toLowerCase(),
        quoted?.replace(/\\(.)/g, "$1") ?? bare,
      ]),
    );
    if (!parameters.get("rel")?.toLowerCase().split(" ").includes("ice-server")) return [];
    const [username, credential] = [parameters.get("username"), parameters.get("credential")];
    try {
      return toNative(url, { urls: url, username, credential });
    } catch {
      return [];
    }
  }).slice(0, MAX_LINKED);
}

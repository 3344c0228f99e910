/** Offers a session to a WHIP or WHEP server, and waits until it is connected. */
import { abortable } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { isLoopback, LOOPBACK, mayContact, missingPermission, reachable } from "./addresses.ts";
import type { Endpoint, Resource } from "./endpoint.ts";
import type { NativeIceServer } from "./native.ts";
import type { WebRtcOptions } from "./network_options.ts";
import { Peer, type PeerConfig } from "./peer.ts";
import { type Description, readSdp } from "./read_sdp.ts";
import { type LocalAudio, writeSdp } from "./write_sdp.ts";

/** What WHIP and WHEP take. The ICE servers that the server names are used beside `iceServers`. */
export interface MediaServerOptions extends WebRtcOptions {
  /** Sent as `Authorization: Bearer …`, only to the URL's origin, and shown in no message. */
  readonly token?: string;
}

export type Wish = Omit<LocalAudio, "ssrc" | "cname">;

export interface Dialled {
  readonly peer: Peer;
  readonly answer: Description;
  readonly resource: Resource;
}

/** A server that names what `--allow-net` does not cover gets no further than the flag allows. */
function withLinked(config: PeerConfig, linked: readonly NativeIceServer[]): PeerConfig {
  const isNew = (server: NativeIceServer) =>
    !config.iceServers.some(({ hostname, port, relayType }) =>
      hostname === server.hostname && port === server.port && relayType === server.relayType
    );
  const added = linked.filter((server) =>
    isNew(server) && mayContact({ host: server.hostname, port: server.port })
  );
  return added.length > 0 ? { ...config, iceServers: [...config.iceServers, ...added] } : config;
}

function checkAnswer(answer: Description, wish: Wish, host: string | undefined): void {
  if (wish.sends ? !answer.receives : !answer.sends) {
    const message = wish.sends
      ? "the server takes no sound at this URL. Is it the one for WHIP?"
      : "the server has no sound at this URL. Is it the one for WHEP?";
    throw new AudioError("unsupported", message);
  }
  const candidates = reachable(answer.transport.candidates, host, "answer");
  if (candidates.length === 0) {
    throw new AudioError("network", "the server names no UDP address that we can reach.");
  }
  if (!candidates.some(mayContact)) throw missingPermission(candidates[0]);
}

/**
 * Our offer holds all our candidates, so what we learn from the answer comes too late for it. If
 * that is why it failed, a second offer follows: with the ICE servers that the answer named, or
 * from all addresses if a server on this machine has its sound elsewhere.
 */
export async function dial(
  endpoint: Endpoint,
  given: PeerConfig,
  wish: Wish,
  signal: AbortSignal | undefined,
): Promise<Dialled> {
  const { hostname } = endpoint.url;
  const isHere = given.host === undefined && (isLoopback(hostname) || hostname === "[::1]");
  let config = withLinked(given, await endpoint.iceServers(signal));
  if (isHere) config = { ...config, host: hostname === "[::1]" ? "::1" : LOOPBACK };
  for (let isFirst = true;; isFirst = false) {
    const peer = await Peer.open(config);
    let resource: Resource | undefined;
    let answer: Description | undefined;
    try {
      const { ssrc, cname } = peer;
      const offer = writeSdp(await peer.offer(signal), { ...wish, ssrc, cname });
      resource = await endpoint.post(offer, signal);
      answer = readSdp(resource.answer, "answer");
      checkAnswer(answer, wish, config.host);
      peer.accept(answer);
      await abortable(peer.connected, signal);
      return { peer, answer, resource };
    } catch (error) {
      await resource?.remove();
      await peer.close();
      const foundNoWay = error instanceof AudioError && error.code === "network";
      if (!isFirst || !foundNoWay || !resource || !answer) throw error;
      const isElsewhere = isHere && answer.transport.candidates.some((c) => !isLoopback(c.host));
      const next = withLinked(config, resource.iceServers);
      if (next === config && !isElsewhere) throw error;
      config = isElsewhere ? { ...next, host: undefined } : next;
    }
  }
}

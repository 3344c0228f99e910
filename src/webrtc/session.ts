/** Joins a connection and its sound, and ends both together. */
import { ignore, onAbort } from "../core/abort.ts";
import type { LiveSession } from "../live/session.ts";
import { idleStats, type WebRtcStats } from "./leg.ts";
import type { Peer } from "./peer.ts";

/**
 * A WebRTC connection with its sound. `finished` resolves when either side hangs up, and rejects
 * with `network` if the other side never connects or vanishes.
 */
export interface WebRtcSession extends LiveSession<WebRtcStats> {
  /** Resolves once sound can flow. Rejects with `network` or `closed` if the end comes first. */
  readonly connected: Promise<void>;
}

/** What makes and takes a session's sound. It has set `Peer.onDatagram`. */
export interface Media {
  readonly stats: WebRtcStats;
  /** Settles if it ends by itself, which hangs up. */
  readonly finished: Promise<void>;
  /** Never rejects. */
  close(failure?: { reason: unknown }): Promise<void>;
}

/** Milliseconds beyond the jitter buffer's delay for which the last words are played. */
const LAST_PACKET_MS = 40;

export interface SessionOptions {
  readonly signal: AbortSignal | undefined;
  /** Called once, just before the connection is closed. Never rejects. */
  release(): Promise<void> | void;
  /** The failure that it is if the other side hangs up first. */
  readonly hungUp?: Error;
}

/** Owns `peer`. If that closes, `opening` must settle. */
export function runSession(
  peer: Peer,
  opening: Promise<Media>,
  { signal, release, hungUp }: SessionOptions,
): WebRtcSession {
  let media: Media | undefined;
  let lastWords: ReturnType<typeof setTimeout> | undefined;
  const ending = Promise.withResolvers<{ reason: unknown } | undefined>();
  const hangUp = () => ending.resolve(undefined);
  const fail = (reason: unknown) => ending.resolve({ reason });
  const opened = opening.then((result) => void (media = result).finished.then(hangUp, fail), fail);
  const forgetSignal = onAbort(signal, fail);
  let over = false;
  peer.ended.then((failure) => {
    const stats = media?.stats;
    if (failure ?? hungUp) fail(failure ?? hungUp);
    else if (over || !stats?.received) hangUp();
    else lastWords = setTimeout(hangUp, stats.targetDelay + LAST_PACKET_MS);
  });

  const finished = ending.promise.then(async (failure) => {
    over = true;
    clearTimeout(lastWords);
    forgetSignal();
    const late = media ? await media.close(failure) : opened.then(() => media?.close(failure));
    await release();
    await peer.close();
    await late;
    if (failure) throw failure.reason;
  });
  const settled = finished.catch(ignore);
  const close = () => (hangUp(), settled);
  return {
    get stats() {
      return media?.stats ?? idleStats(peer.ssrc);
    },
    connected: peer.connected,
    finished,
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** As `runSession`, for a peer that is connected. It waits for the media, and throws its failure. */
export async function openSession(
  peer: Peer,
  opening: Promise<Media>,
  options: SessionOptions,
): Promise<WebRtcSession> {
  const session = runSession(peer, opening, options);
  await opening.catch(() => session.finished);
  if (options.signal?.aborted) await session.finished;
  return session;
}

import { invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import type { AudioInput } from "../device/input.ts";
import type { AudioOutput } from "../device/output_types.ts";
import { expose } from "../live/session.ts";
import { EVERY_ADDRESS, isLoopback, LOOPBACK, mayContact } from "./addresses.ts";
import {
  type AnswerPlan,
  type DeviceAnswerOptions,
  type PcmAnswerOptions,
  planAnswer,
} from "./answer_options.ts";
import { Peer } from "./peer.ts";
import { type Description, readSdp, type Transport } from "./read_sdp.ts";
import { runSession, type WebRtcSession } from "./session.ts";
import { writeSdp } from "./write_sdp.ts";

/**
 * A session whose sound is PCM. It runs on your thread: while that blocks, nothing is sent, and
 * only half a second is made up for afterwards. Opus has 48 kbit/s for each channel by default.
 */
export interface PcmSession extends WebRtcSession {
  /**
   * The caller's voice, after the jitter buffer, in real time and with silence for their pauses.
   * Its `readable` ends with the session, also when that fails.
   */
  readonly input: AudioInput;
  /**
   * The caller's ear. What is written before the connection is up waits for it, and `clear`
   * interrupts. Once the session has ended, it fails with `closed`.
   */
  readonly output: AudioOutput;
}

/** What `answerOffer` gives. */
export interface AnsweredOffer<Session> {
  /** The SDP to send back. It holds all our candidates, so nothing has to follow it. */
  readonly answer: string;
  /** It connects once the other side has the answer. */
  readonly session: Session;
}

let openSessions = 0;

/** The error for one more session, if there is no room for it. */
export function lackOfRoom({ maxSessions }: AnswerPlan): AudioError | undefined {
  if (openSessions < maxSessions) return undefined;
  const message = `the limit of ${maxSessions} sessions at once is reached. Try again later.`;
  return new AudioError("limit-exceeded", message);
}

/** No port is opened to the network if the caller, or `--allow-net`, names only loopback. */
function hostFor({ transport: { candidates } }: Description): string | undefined {
  const mayBind = (host: string) => mayContact({ host, port: 0 });
  if (!mayBind(EVERY_ADDRESS) && mayBind(LOOPBACK)) return LOOPBACK;
  const hosts = candidates.map(({ host }) => host);
  if (hosts.length === 0 || !hosts.every(isLoopback)) return undefined;
  return hosts.every((host) => host === "::1") ? "::1" : LOOPBACK;
}

async function listen(
  offer: Description,
  plan: AnswerPlan,
  host: string | undefined,
): Promise<{ peer: Peer; transport: Transport }> {
  const peer = await Peer.open({ ...plan.config, host });
  try {
    const transport = await peer.answer(offer, plan.signal);
    if (transport.candidates.length > 0 || host !== undefined) return { peer, transport };
  } catch (error) {
    await peer.close();
    throw error;
  }
  // This machine is on no network.
  await peer.close();
  return await listen(offer, plan, LOOPBACK);
}

/** The caller has looked at `lackOfRoom`, with no wait since. */
export async function accept(
  offer: Description,
  plan: AnswerPlan,
): Promise<AnsweredOffer<WebRtcSession>> {
  const { config, signal, stereo } = plan;
  const release = () => void openSessions--;
  openSessions++;
  let listening: Awaited<ReturnType<typeof listen>> | undefined;
  try {
    // A port that is shared can be on only one address.
    const host = config.host ?? (config.port ? undefined : hostFor(offer));
    const { peer, transport } = listening = await listen(offer, plan, host);
    const pcm = await plan.openPcm?.(peer, offer);
    const media = pcm ? Promise.resolve(pcm) : plan.openDevices!(peer, offer);
    const session = runSession(peer, media, { signal, release });
    const { ssrc, cname } = peer;
    const directions = { sends: offer.receives, receives: offer.sends };
    const audio = { ...directions, payloadTypes: [offer.payloadType], stereo, ssrc, cname };
    const ends = pcm && { connected: session.connected, input: pcm.input, output: pcm.output };
    return {
      answer: writeSdp(transport, audio, offer),
      session: ends ? expose(session, ends) : session,
    };
  } catch (error) {
    release();
    await listening?.peer.close();
    throw error;
  }
}

/**
 * Answers the SDP offer of a browser, for signalling of your own such as a WebSocket. Over HTTP,
 * `answerRequest` does the rest too. One audio stream is taken, and all else is declined.
 *
 * For the offer, it throws `corrupt`, `unsupported` if there is no Opus or G.711, and
 * `limit-exceeded` beyond 64 KiB or `maxSessions`. It also throws `invalid-option`, `network`,
 * `permission-denied` and `library-missing`.
 *
 * @example
 * ```ts
 * import { answerOffer } from "@audiopipe/audiopipe/webrtc";
 *
 * async function onOffer(socket: WebSocket, offer: string) {
 *   const { answer, session } = await answerOffer(offer);
 *   socket.send(answer);
 *   await session.output.play(session.input.readable); // the caller hears themselves
 * }
 * ```
 */
export function answerOffer(
  offer: string,
  options?: PcmAnswerOptions,
): Promise<AnsweredOffer<PcmSession>>;
/** Joins the caller with the microphone and the speaker. It also throws `device-not-found`. */
export function answerOffer(
  offer: string,
  options: DeviceAnswerOptions,
): Promise<AnsweredOffer<WebRtcSession>>;
export async function answerOffer(
  offer: string,
  options: PcmAnswerOptions | DeviceAnswerOptions = {},
): Promise<AnsweredOffer<WebRtcSession>> {
  if (typeof offer !== "string") throw invalidOption("offer", "the text of an SDP offer", offer);
  const description = readSdp(offer, "offer");
  const plan = await planAnswer("answerOffer", options);
  const full = lackOfRoom(plan);
  if (full) throw full;
  return await accept(description, plan);
}

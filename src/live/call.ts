import { ignore } from "../core/abort.ts";
import { checkBoolean, checkInteger, checkKeys } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { requireDeno } from "../core/runtime.ts";
import { DEVICE_KEYS } from "../host/choose.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import { checkLatency, checkMinDelay, type JitterBufferOptions } from "../jitter/jitter_buffer.ts";
import type { FeedbackStats } from "../rtp/send_chain.ts";
import type { RtpStats, SenderStats } from "../rtp/stats.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import * as callTask from "./call_task.ts";
import {
  checkConnection,
  CONNECTION_KEYS,
  type ConnectionOptions,
  type ConnectionStats,
} from "./connection.ts";
import { Keypad, type PressKeysOptions } from "./key_presses.ts";
import { type CallDeviceOptions, chooseCallDevices } from "./live_device.ts";
import { CALLBACK_KEYS, noticeTaker, type RtpEventOptions } from "./notices.ts";
import { expose, type LiveSession, startSession } from "./session.ts";
import { ENCODING_KEYS, type EncodingOptions, planStream } from "./stream_plan.ts";
import { type Endpoint, parseRtpUrl } from "./udp.ts";

/** What `call` takes. `latency` and `minDelay` are those of the sound that comes in. */
export interface CallOptions
  extends
    CallDeviceOptions,
    ConnectionOptions,
    EncodingOptions,
    JitterBufferOptions,
    RtpEventOptions,
    VoiceOptions {
  /**
   * Takes the URL for our own address, and waits there for a caller. Unless `codec` or
   * `payloadType` is given, they are answered in the codec that they use.
   */
  readonly listen?: boolean;
  /** The port to call from, for another side that has to be told it. Any free one by default. */
  readonly localPort?: number;
  /** On by default. With a headset there is no echo, and `false` saves delay and processor time. */
  readonly echoCancellation?: boolean;
  /** Of the microphone: 1, the default, or 2. */
  readonly channels?: number;
}

/** What a call has sent and received. */
export interface CallStats extends RtpStats, SenderStats, FeedbackStats, ConnectionStats {
  /** The other side's URL, or `null` while no caller has come. */
  peer: string | null;
}

/** A running call. It ends when either side hangs up, which `close` does. */
export interface Call extends LiveSession<CallStats> {
  /** Our own port. */
  readonly port: number;
  /** Resolves when the other side is first heard. Rejects if the call ends before that. */
  readonly connected: Promise<void>;
  /**
   * Presses a telephone's keys (0 to 9, `*`, `#`, A to D), and resolves once they are sent. Throws
   * `invalid-option`, or `closed` if the call ends first.
   *
   * It takes up to 256 keys at a time, and leaves 80 ms between them.
   */
  pressKeys(keys: string, options?: PressKeysOptions): Promise<void>;
}

const KEYS = [
  ...DEVICE_KEYS.filter((key) => key !== "device"),
  ...CONNECTION_KEYS,
  ...ENCODING_KEYS,
  ...CALLBACK_KEYS,
  ...VOICE_KEYS,
  ...["inputDevice", "outputDevice", "lowDelay", "latency", "minDelay"],
  ...["listen", "localPort", "channels"],
];

function checkAddress(url: string | URL, listen: boolean, localPort: unknown): Endpoint {
  const address = parseRtpUrl(url, listen ? "listen" : "send");
  if (listen && localPort !== undefined) {
    const message = "localPort must be left out with listen, since the URL holds the port.";
    throw new AudioError("invalid-option", message);
  }
  if (!listen && ["0.0.0.0", "::"].includes(address.host)) {
    const message = `nobody can be called at ${address.host}. To wait for a caller, pass listen.`;
    throw new AudioError("invalid-option", message);
  }
  return address;
}

/**
 * Talks with `rtp://HOST:PORT` or `srtp://HOST:PORT`: sends the microphone and plays what comes
 * back, over one socket and from one Worker. The speaker's echo is removed from the microphone.
 * It resolves once the devices and the port are open, without waiting for the other side.
 *
 * A call that dials hears whatever comes from the host that it called, or from the port that it
 * called at another address, since a machine may have several.
 *
 * Throws `invalid-option`, `network`, `permission-denied`, `library-missing` or `device-not-found`.
 * `finished` rejects with `device-lost`, with `network` if the other side vanishes, or with
 * `permission-denied` for a caller whom `--allow-net` does not cover.
 *
 * @example
 * ```ts
 * import { call } from "@audiopipe/audiopipe/live";
 * import { VirtualProvider } from "@audiopipe/audiopipe/testing";
 * import assert from "node:assert/strict";
 *
 * await using provider = new VirtualProvider(); // leave this out to use the real devices
 * await using waiting = await call("rtp://127.0.0.1:0", { listen: true, provider });
 * await using caller = await call(`rtp://127.0.0.1:${waiting.port}`, { provider });
 * await caller.connected;
 * await caller.close();
 * await waiting.finished;
 * assert(waiting.stats.received > 0);
 * ```
 */
export async function call(url: string | URL, options: CallOptions = {}): Promise<Call> {
  requireDeno("a call");
  checkKeys("call", options, KEYS);
  const listen = checkBoolean("listen", options.listen ?? false);
  const address = checkAddress(url, listen, options.localPort);
  const localPort = checkInteger("localPort", options.localPort ?? 0, 0, 65535);
  const connection = checkConnection(address, options, localPort);
  const latency = checkLatency(options.latency);
  const minDelay = checkMinDelay(options.minDelay, latency);
  const voice = checkVoiceOptions({
    ...options,
    echoCancellation: options.echoCancellation ?? true,
  });
  const format = decodeFormat({ channels: options.channels ?? 1 });
  const lowDelay = checkBoolean("lowDelay", options.lowDelay ?? false);
  const stream = planStream(options, { format, microphone: voice, lowDelay });
  const answersInKind = options.codec === undefined && options.payloadType === undefined;
  const notify = noticeTaker(
    options,
    (reason) => starting.then(({ fail }) => fail(reason), ignore),
  );

  const { provider, input, output } = await chooseCallDevices(options, format, latency);
  const line = { ...connection, address, listen, localPort, stream, answersInKind };
  const keypad = new Keypad();
  const connected = Promise.withResolvers<void>();
  const starting = startSession(callTask, { ...line, input, output, voice, latency, minDelay }, {
    provider,
    realtime: options.realtime,
    signal: options.signal,
    onMessage(message) {
      if ("connected" in message) connected.resolve();
      else if ("pressed" in message) keypad.take(message);
      else notify(message);
    },
  });
  const session = await starting;
  const unheard = () => new AudioError("closed", "the call ended before the other side was heard.");
  session.finished.then(() => connected.reject(unheard()), connected.reject);
  connected.promise.catch(ignore);
  const pressKeys = keypad.attach(session);
  return expose(session, { port: session.ready, connected: connected.promise, pressKeys });
}

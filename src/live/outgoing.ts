import type { OpusBackend } from "../codec/opus/codec.ts";
import { systemError } from "../core/errors.ts";
import type { TaskContext } from "../engine/task.ts";
import { type FeedbackStats, SendChain, type StreamSpec } from "../rtp/send_chain.ts";
import type { SenderStats } from "../rtp/stats.ts";
import type { Channel } from "./channel.ts";
import { type KeyRequest, type KeysPressed, serveKeys } from "./key_presses.ts";
import { pollReports, Reporter, type ReporterOptions } from "./reporter.ts";
import { type Endpoint, localAddressFor, requireNet, resolveHost, showEndpoint } from "./udp.ts";

/** The address of `to`, and ours to send to it from. Throws `network` or `permission-denied`. */
export async function findRoute(
  to: Endpoint,
  localPort: number,
  nextPortToo: boolean,
): Promise<{ local: Endpoint; remote: Endpoint }> {
  const remote = { ...to, host: await resolveHost(to.host) };
  requireNet(remote);
  if (nextPortToo) requireNet({ ...remote, port: remote.port + 1 });
  return { remote, local: { ...to, host: localAddressFor(remote.host), port: localPort } };
}

type OutgoingStats = SenderStats & FeedbackStats & { roundTripTime: number | null };

export interface OutgoingOptions
  extends Pick<ReporterOptions, "mode" | "onlyAnswers" | "reception"> {
  readonly backend: OpusBackend;
  readonly stream: StreamSpec;
  /** An address that we may send to. */
  readonly to: Endpoint;
}

/** A stream on its way to one peer, with its keys and its reports. Disposing it says goodbye. */
export class Outgoing implements Disposable {
  readonly chain: SendChain;
  readonly reporter: Reporter;
  readonly takeKeyRequest: (request: KeyRequest) => void;

  readonly #counts = { sent: 0, failed: 0, bytes: 0 };
  readonly #stop: () => void;

  constructor(
    { engine, send }: TaskContext<KeysPressed>,
    channel: Channel,
    { backend, stream, to, ...reports }: OutgoingOptions,
  ) {
    const counts = this.#counts;
    const count = (error: Error | null, bytes: number) => {
      if (error) {
        counts.failed++;
        // A network that goes down may come back. One that never worked is a mistake.
        if (counts.sent === 0) {
          engine.fail(systemError(error, `send to ${showEndpoint(to)}`, "network"));
        }
      } else {
        counts.sent++;
        counts.bytes += bytes;
      }
    };
    const chain = this.chain = new SendChain(backend, stream, (datagram) => {
      reporter.session.countSound(datagram.length);
      channel.sendRtp(datagram, to, count);
    });
    const options = { ...reports, ssrc: chain.ssrc, stream: chain };
    const reporter = this.reporter = new Reporter(channel, to, engine.clock.now(), options);
    this.takeKeyRequest = serveKeys(chain.keys, send);
    const stopKeys = engine.add("output", chain.keys);
    const stopReports = pollReports(engine, (now) => reporter.poll(now));
    this.#stop = () => {
      stopKeys();
      stopReports();
      reporter.sayBye(engine.clock.now());
    };
  }

  static statsBeforeStart(ssrc: number): OutgoingStats {
    const feedback = { reportedLoss: null, reportedJitter: null, bitrate: 0, fec: false };
    return { ssrc, sent: 0, failed: 0, bytes: 0, duration: 0, ...feedback, roundTripTime: null };
  }

  get stats(): OutgoingStats {
    const { ssrc, duration, feedback } = this.chain;
    const { roundTripTime } = this.reporter.session;
    return { ssrc, ...this.#counts, duration, ...feedback, roundTripTime };
  }

  [Symbol.dispose](): void {
    this.#stop();
    this.chain[Symbol.dispose]();
  }
}

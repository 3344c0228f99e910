import type { OpusBackend } from "../codec/opus/codec.ts";
import { AudioError } from "../core/errors.ts";
import type { TaskContext } from "../engine/task.ts";
import type { ReceivedRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import type { RtpSource } from "../rtp/rtp_source.ts";
import { randomSsrc } from "../rtp/rtp_stamper.ts";
import type { StreamSpec } from "../rtp/send_chain.ts";
import type { CallStats } from "./call.ts";
import { Channel, signedSsrc } from "./channel.ts";
import type { ChannelSpec } from "./connection.ts";
import type { KeyRequest, KeysPressed } from "./key_presses.ts";
import type { Link } from "./link.ts";
import type { Notice } from "./notices.ts";
import { findRoute, Outgoing } from "./outgoing.ts";
import { pollReports } from "./reporter.ts";
import { answerInKind } from "./stream_plan.ts";
import { type Endpoint, mayBeFrom, requireNet, showEndpoint } from "./udp.ts";

/**
 * Milliseconds after a BYE, beyond the buffer's delay, until the call ends. They let the last word
 * leave the speaker, and a peer that only changes its SSRC start under the new one.
 */
const BYE_GRACE_MS = 200;
/**
 * A peer that sends reports and then nothing for so many milliseconds is gone: five of the RFC's
 * usual intervals (section 6.3.5), and one more. One that never reports may just be on hold.
 */
const VANISHED_MS = 30_000;

export interface LineSpec extends ChannelSpec {
  /** The other side's, or with `listen` ours. */
  readonly address: Endpoint;
  readonly listen: boolean;
  readonly localPort: number;
  readonly stream: StreamSpec;
  /** Whether a caller is answered in the codec and payload type that they use. */
  readonly answersInKind: boolean;
}

/** The network's side of a call: who the other one is, and when the call is over. */
export class CallLine implements AsyncDisposable {
  /** Called when the peer is first heard. */
  onConnected = (): void => {};

  readonly #context: TaskContext<KeysPressed | Notice>;
  readonly #spec: LineSpec;
  readonly #backend: OpusBackend;
  readonly #source: RtpSource;
  readonly #ssrc = randomSsrc();
  /** Keys that were pressed while we waited for a caller. */
  readonly #earlyKeys: KeyRequest[] = [];
  #channel!: Channel;
  #stopWatching = () => {};
  #outgoing: Outgoing | undefined;
  #open = true;
  /** Datagrams from others than the peer. */
  #strangers = 0;
  /** That of the peer's newest stream. */
  #heardSsrc: number | undefined;
  #peerReports = false;
  #heardSinceWatch = false;
  #heardAt = NaN;
  #endsAt = Infinity;

  static async open(
    context: TaskContext<KeysPressed | Notice>,
    spec: LineSpec,
    backend: OpusBackend,
    source: RtpSource,
  ): Promise<CallLine> {
    const { engine, send } = context;
    const line = new CallLine(context, spec, backend, source);
    const route = spec.listen
      ? undefined
      : await findRoute(spec.address, spec.localPort, spec.rtcp === "next-port");
    const channel = line.#channel = await Channel.open(engine, route?.local ?? spec.address, spec, {
      accepts: (link, isControl) => line.#accepts(link, isControl),
      rtp: (datagram, link) => line.#takeRtp(datagram, link),
      rtcp: (report, from) => line.#takeRtcp(report, from),
      warn: (warning) => send({ warning }),
    });
    try {
      if (route) line.#startSending(route.remote, spec.stream);
    } catch (error) {
      await channel[Symbol.asyncDispose]();
      throw error;
    }
    line.#stopWatching = pollReports(engine, (now) => line.#watch(now));
    return line;
  }

  private constructor(
    context: TaskContext<KeysPressed | Notice>,
    spec: LineSpec,
    backend: OpusBackend,
    source: RtpSource,
  ) {
    this.#context = context;
    this.#spec = spec;
    this.#backend = backend;
    this.#source = source;
  }

  get port(): number {
    return this.#channel.port;
  }

  get stats(): CallStats {
    const received = this.#source.stats;
    const peer = this.#outgoing?.reporter.peer;
    return {
      peer: peer ? showEndpoint(peer) : null,
      ...received,
      ignored: received.ignored + this.#strangers,
      ...this.#outgoing?.stats ?? Outgoing.statsBeforeStart(this.#ssrc),
      ...this.#channel.stats,
    };
  }

  /** Takes the microphone's sound. While there is no peer, nobody hears it. */
  say(pcm: Uint8Array): void {
    if (this.#open) this.#outgoing?.chain.push(pcm, this.#context.engine.clock.now());
  }

  takeKeyRequest(request: KeyRequest): void {
    if (this.#outgoing) this.#outgoing.takeKeyRequest(request);
    else this.#earlyKeys.push(request);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#open = false;
    this.#stopWatching();
    this.#outgoing?.[Symbol.dispose]();
    await this.#channel[Symbol.asyncDispose]();
  }

  /** A caller's sound must come from the same port, or a second one on that machine would join in. */
  #accepts(link: Link, isControl: boolean): boolean {
    const peer = this.#outgoing?.reporter.peer;
    if (!peer || !this.#open) return this.#open;
    const from = link.sender();
    const isPeer = this.#spec.listen
      ? from.host === peer.host && (isControl || from.port === peer.port)
      : mayBeFrom(peer, from);
    if (!isPeer) this.#strangers++;
    return isPeer;
  }

  #takeRtp(datagram: Uint8Array, link: Link): void {
    this.#source.push(datagram, this.#context.engine.clock.now());
    const ssrc = signedSsrc(datagram) >>> 0;
    if (ssrc !== this.#heardSsrc) {
      if (!this.#source.hears(ssrc)) return;
      if (!this.#outgoing) this.#answer(ssrc, link.sender());
      if (this.#heardSsrc === undefined) this.onConnected();
      this.#heardSsrc = ssrc;
      this.#endsAt = Infinity;
    }
    this.#heardSinceWatch = true;
    this.#outgoing!.reporter.session.countSound(datagram.length);
  }

  #takeRtcp(report: ReceivedRtcp, from: Endpoint): void {
    if (!this.#outgoing || this.#spec.rtcp === "off") return;
    const now = this.#context.engine.clock.now();
    const { reporter } = this.#outgoing;
    const heard = this.#heardSsrc;
    // Until there is sound to tell the peer by, its ports do.
    const isPeers = heard === undefined
      ? [0, 1].includes(from.port - reporter.peer.port)
      : report.ssrc === heard;
    if (!isPeers && this.#spec.listen) return;
    reporter.take(report, from, now);
    if (!isPeers) return;
    this.#source.keepAlive(report.ssrc, now);
    this.#peerReports = this.#heardSinceWatch = true;
    if (report.leaving.includes(report.ssrc)) {
      this.#endsAt = Math.min(this.#endsAt, now + this.#source.stats.delay + BYE_GRACE_MS);
    }
  }

  #answer(ssrc: number, from: Endpoint): void {
    const { address, stream, answersInKind } = this.#spec;
    const caller = { ...address, ...from };
    requireNet(caller);
    const { payloadType } = this.#source.reception().find((sender) => sender.ssrc === ssrc)!;
    this.#startSending(caller, answersInKind ? answerInKind(stream, payloadType) : stream);
    for (const request of this.#earlyKeys.splice(0)) this.takeKeyRequest(request);
  }

  #startSending(to: Endpoint, stream: StreamSpec): void {
    this.#outgoing = new Outgoing(this.#context, this.#channel, {
      backend: this.#backend,
      stream: { ...stream, ssrc: this.#ssrc },
      to,
      mode: this.#spec.rtcp,
      reception: () => this.#source.reception(),
    });
  }

  #watch(now: number): void {
    if (this.#heardSinceWatch) this.#heardAt = now;
    this.#heardSinceWatch = false;
    if (now >= this.#endsAt) this.#context.finish();
    else if (this.#peerReports && now - this.#heardAt > VANISHED_MS) {
      const message = `nothing has come from ${showEndpoint(this.#outgoing!.reporter.peer)} for ` +
        `${VANISHED_MS / 1000} s. The other side or the network is down: call again.`;
      this.#context.finish(new AudioError("network", message));
    }
  }
}

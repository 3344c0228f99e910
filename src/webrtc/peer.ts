import { abortable, ignore } from "../core/abort.ts";
import { AudioError, messageOf, systemError } from "../core/errors.ts";
import { bindUdp, closeUdp, resolveHost } from "../live/udp.ts";
import { parseRtcp, writeRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import { randomCname } from "../rtp/rtcp/rtcp_session.ts";
import { isRtcp } from "../rtp/rtp_packet.ts";
import { randomSsrc } from "../rtp/rtp_stamper.ts";
import {
  EVERY_ADDRESS,
  LOOPBACK,
  mayContact,
  reachable,
  requireAddress,
  showAddress,
} from "./addresses.ts";
import {
  loadNative,
  type Native,
  type NativeConnection,
  type NativeIceServer,
  type NativeTrack,
} from "./native.ts";
import { type Description, readSdp, type Transport } from "./read_sdp.ts";
import { candidateLine, OPUS_TYPE, writeSdp } from "./write_sdp.ts";

export interface PeerConfig {
  /** Every address of the machine, if left out. */
  readonly host?: string;
  /** One that all sessions share. Otherwise each takes any that is free. */
  readonly port?: number;
  readonly iceServers: readonly NativeIceServer[];
  readonly connectTimeout: number;
}

/** In milliseconds. A STUN server that is down would hold our description back for 23 seconds. */
const GATHER_PATIENCE = 3000;
/**
 * Milliseconds for which we leave the first checks to a caller who has this library too. Ours would
 * start DTLS before they have our answer: the greeting is then dropped and costs a second, or our
 * certificate is refused.
 */
const HEAD_START = 1000;
/** The library only carries our packets, so it is told of one fixed stream whatever was agreed. */
const CARRIER = {
  sends: true,
  receives: true,
  payloadTypes: [OPUS_TYPE],
  stereo: false,
  ssrc: 1,
  cname: "-",
};

/** One encrypted way for RTP and RTCP to another side. It keeps the process alive until `close`. */
export class Peer {
  readonly ssrc: number = randomSsrc();
  readonly cname: string = randomCname();
  /** Rejects with `network` or `closed` if the end comes first. */
  readonly connected: Promise<void>;
  /** Resolves once either side has hung up, or with the failure. */
  readonly ended: Promise<Error | undefined>;
  /** Gets each decrypted datagram, and may keep it. */
  onDatagram: (datagram: Uint8Array) => void = ignore;

  readonly #config: PeerConfig;
  readonly #connection: NativeConnection;
  readonly #track: NativeTrack;
  readonly #connecting = Promise.withResolvers<void>();
  readonly #ending = Promise.withResolvers<Error | undefined>();
  readonly #gathered = Promise.withResolvers<void>();
  readonly #freed: Promise<unknown>;
  #state: "connecting" | "connected" | "ended" | "closed" = "connecting";
  #timer: ReturnType<typeof setTimeout> | undefined;
  #headStart: ReturnType<typeof setTimeout> | undefined;
  #byeHangsUp = false;

  /** Throws `permission-denied`, `library-missing` or `network`. */
  static async open(config: PeerConfig): Promise<Peer> {
    const host = config.host === undefined ? undefined : await resolveHost(config.host);
    requireAddress({ host: host ?? EVERY_ADDRESS, port: config.port ?? 0 });
    for (const { hostname, port } of config.iceServers) requireAddress({ host: hostname, port });
    return new Peer(await loadNative(), { ...config, host });
  }

  private constructor(native: Native, config: PeerConfig) {
    const { host, port, iceServers } = this.#config = config;
    this.connected = this.#connecting.promise;
    this.connected.catch(ignore);
    this.ended = this.#ending.promise;
    const connection = this.#connection = new native.PeerConnection("", {
      iceServers,
      bindAddress: host,
      ...port && { enableIceUdpMux: true, portRangeBegin: port, portRangeEnd: port },
    });
    const media = new native.Audio("0", "SendRecv");
    media.addOpusCodec(OPUS_TYPE);
    addEventListener("unload", this.#abandon);
    const track = this.#track = connection.addTrack(media);
    track.onOpen(() => this.#connect());
    track.onMessage((datagram) => this.#receive(datagram));
    connection.onGatheringStateChange((state) => state === "complete" && this.#gathered.resolve());
    // The library lets the process exit only after it has called both of these for the last time.
    const [trackClosed, closed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    this.#freed = Promise.all([trackClosed.promise, closed.promise]);
    track.onClosed(trackClosed.resolve);
    connection.onStateChange((state) => {
      if (state === "closed") closed.resolve();
      if (state === "failed" || state === "disconnected" || state === "closed") this.#lose(state);
    });
  }

  /** Our side of an offer. `accept` must follow. */
  async offer(signal?: AbortSignal): Promise<Transport> {
    // On this path, a socket that the library cannot bind aborts the process.
    await closeUdp(await bindUdp({ host: this.#config.host ?? EVERY_ADDRESS, port: 0 }));
    this.#connection.setLocalDescription("offer");
    return await this.#gather("offer", signal);
  }

  accept(answer: Description): void {
    try {
      this.#learn(answer, "answer");
    } catch (cause) {
      throw new AudioError("corrupt", `the answer is of no use: ${messageOf(cause)}`, { cause });
    }
    this.#startTimeout();
  }

  async answer(offer: Description, signal?: AbortSignal): Promise<Transport> {
    try {
      this.#learn(offer, "offer");
    } catch (cause) {
      const { host = EVERY_ADDRESS, port = 0 } = this.#config;
      const message = `cannot listen on ${showAddress({ host, port })}: the UDP port is in use, ` +
        "or that is no address of this machine.";
      throw new AudioError("network", message, { cause });
    }
    const transport = await this.#gather("answer", signal);
    this.#startTimeout();
    return transport;
  }

  /** Keeps no reference to `datagram`. Tells whether it has left. */
  send(datagram: Uint8Array): boolean {
    try {
      return this.#state === "connected" && this.#track.sendMessageBinary(datagram);
    } catch {
      // The connection has ended, and the news is on its way to this thread.
      return false;
    }
  }

  async close(): Promise<void> {
    if (this.#state !== "closed") {
      const { ssrc, cname } = this;
      const bye = { time: Date.now(), sender: undefined, blocks: [], echo: undefined, bye: true };
      this.send(writeRtcp({ ssrc, cname, ...bye }));
      this.#connecting.reject(new AudioError("closed", "the session ended before it connected."));
      this.#end();
      this.#state = "closed";
      removeEventListener("unload", this.#abandon);
      this.#track.close();
      this.#connection.close();
    }
    await this.#freed;
  }

  /**
   * For a test that ends with a session open. `deno test` then frees the library's objects and runs
   * their callbacks, which crashes. That cannot be prevented, but it can be given a message.
   */
  readonly #abandon = (): void => {
    this.#state = "closed";
    this.#track.onClosed(() => {
      throw new AudioError("invalid-state", "a WebRTC session was left open. Close it.");
    });
  };

  #learn({ transport, isOurs }: Description, type: "offer" | "answer"): void {
    const candidates = reachable(transport.candidates, this.#config.host, type).filter(mayContact);
    this.#byeHangsUp = isOurs;
    const connection = this.#connection;
    connection.setRemoteDescription(writeSdp({ ...transport, candidates: [] }, CARRIER), type);
    const add = () => {
      try {
        for (const candidate of candidates) {
          connection.addRemoteCandidate(candidateLine(candidate), "0");
        }
      } catch {
        // The connection has failed already, and says so by its state.
      }
    };
    if (isOurs && type === "offer") this.#headStart = setTimeout(add, HEAD_START);
    else add();
  }

  async #gather(type: "offer" | "answer", signal?: AbortSignal): Promise<Transport> {
    const timer = setTimeout(this.#gathered.resolve, GATHER_PATIENCE);
    await abortable(this.#gathered.promise, signal).finally(() => clearTimeout(timer));
    const { transport } = readSdp(this.#connection.localDescription()!.sdp, type);
    const own = transport.candidates.find((candidate) => candidate.type === "host");
    if (!own || ![EVERY_ADDRESS, "::"].includes(this.#config.host ?? EVERY_ADDRESS)) {
      return transport;
    }
    // The library leaves this address out, though its socket is there too.
    const loopback = { ...own, foundation: "0", priority: own.priority >>> 1, host: LOOPBACK };
    return { ...transport, candidates: [...transport.candidates, loopback] };
  }

  #startTimeout(): void {
    if (this.#state !== "connecting") return;
    const { connectTimeout } = this.#config;
    const message = `the other side did not connect within ${connectTimeout} ms. Let UDP through ` +
      "the firewall, or name a STUN or TURN server in iceServers.";
    this.#timer = setTimeout(() => this.#end(new AudioError("network", message)), connectTimeout);
  }

  #connect(): void {
    if (this.#state !== "connecting") return;
    this.#state = "connected";
    clearTimeout(this.#timer);
    this.#connecting.resolve();
  }

  /**
   * A browser hangs up through DTLS. The library closes without that, so between two of us a BYE
   * stands for it. From others it may only mean that a track was taken off.
   */
  #receive(datagram: Uint8Array): void {
    if (this.#state === "closed") return;
    try {
      this.onDatagram(datagram);
    } catch (error) {
      // What is thrown into the library aborts the process, with every other session.
      return this.#end(systemError(error, "take a packet", "network"));
    }
    if (this.#byeHangsUp && isRtcp(datagram) && parseRtcp(datagram)?.leaving.length) this.#end();
  }

  #lose(state: string): void {
    if (this.#state === "connected" && state !== "failed") return this.#end();
    const message = this.#state === "connected"
      ? "the other side has not answered for 30 seconds. Its network or its program is gone."
      : "the connection failed: no route was found, or the certificate is not the one in the SDP.";
    this.#end(new AudioError("network", message));
  }

  #end(failure?: Error): void {
    if (this.#state === "ended" || this.#state === "closed") return;
    this.#state = "ended";
    clearTimeout(this.#timer);
    clearTimeout(this.#headStart);
    this.#connecting.reject(failure);
    this.#ending.resolve(failure);
  }
}

/** A UDP socket of the system's own. A thread that blocks gets no datagram from `node:dgram`. */
import { SYSTEM } from "../../ffi/library.ts";
import { linuxSockets, type SocketApi, type SystemSocket } from "../../ffi/socket.ts";
import { toCString } from "../../ffi/strings.ts";
import { windowsSockets } from "../../ffi/winsock.ts";
import { viewCache } from "../core/block.ts";
import { canonicalHost, type Endpoint, isIpv6 } from "./udp.ts";

const sockets: SocketApi = SYSTEM === "windows" ? windowsSockets : linuxSockets;

/** `sockaddr_in` and `sockaddr_in6`. Both start with the family, and then the port. */
const IPV4 = { family: sockets.families.ipv4, bytes: 16, addressAt: 4 };
const IPV6 = { family: sockets.families.ipv6, bytes: 28, addressAt: 8 };
const PORT_AT = 2;

function endpointOf(address: Uint8Array<ArrayBuffer>): Endpoint {
  const view = new DataView(address.buffer);
  const port = view.getUint16(PORT_AT);
  if (address.length === IPV4.bytes) {
    return { host: address.subarray(IPV4.addressAt, IPV4.addressAt + 4).join("."), port };
  }
  const group = (_: unknown, i: number) => view.getUint16(IPV6.addressAt + 2 * i).toString(16);
  return { host: canonicalHost(Array.from({ length: 8 }, group).join(":")), port };
}

/** It never waits, and allocates nothing for a datagram. */
export class NativeSocket {
  /** What a `Waiter` watches. */
  readonly handle: number;
  readonly port: number;
  readonly #socket: SystemSocket;
  readonly #buffer: Uint8Array<ArrayBuffer>;
  readonly #datagramOf = viewCache((length) => this.#buffer.subarray(0, length));
  readonly #from: Uint8Array<ArrayBuffer>;
  /** The address that `#sender` was made of. */
  readonly #known: Uint8Array<ArrayBuffer>;
  #sender: Endpoint | undefined;

  /** The system's form of an endpoint whose host is an address. */
  static address({ host, port }: Endpoint): Uint8Array<ArrayBuffer> {
    const { family, bytes, addressAt } = isIpv6(host) ? IPV6 : IPV4;
    const address = new Uint8Array(bytes);
    const view = new DataView(address.buffer);
    view.setUint16(0, family, true);
    view.setUint16(PORT_AT, port);
    if (sockets.parseAddress(family, toCString(host), address.subarray(addressAt))) return address;
    throw new Error(`${host} is no IP address`);
  }

  /** Datagrams longer than `maxBytes` come cut short. Throws the system's error. */
  constructor(local: Endpoint, maxBytes: number) {
    const address = NativeSocket.address(local);
    const socket = this.#socket = sockets.open((isIpv6(local.host) ? IPV6 : IPV4).family);
    if (!socket.bind(address)) {
      const error = sockets.lastError();
      socket.close();
      throw error;
    }
    this.handle = socket.handle;
    this.port = new DataView(address.buffer).getUint16(PORT_AT);
    this.#buffer = new Uint8Array(maxBytes);
    this.#from = new Uint8Array(address.length);
    this.#known = new Uint8Array(address.length);
  }

  /** Who sent the last datagram: the same object for as long as that stays the same. */
  get sender(): Endpoint {
    const from = this.#from;
    for (let i = 0; i < from.length && this.#sender; i++) {
      if (from[i] !== this.#known[i]) this.#sender = undefined;
    }
    if (!this.#sender) this.#known.set(from);
    return this.#sender ??= endpointOf(from);
  }

  /** The next datagram, lent until the next call, or `null` if none waits. */
  receive(): Uint8Array | null {
    const length = this.#socket.receive(this.#buffer, this.#from);
    return length < 0 ? null : this.#datagramOf(length);
  }

  /** Returns why the system refused it, if it did. */
  send(datagram: Uint8Array, to: Uint8Array<ArrayBuffer>): Error | null {
    return this.#socket.send(datagram as Uint8Array<ArrayBuffer>, to) ? null : sockets.lastError();
  }

  close(): void {
    this.#socket.close();
  }
}

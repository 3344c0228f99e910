/** A UDP socket of Linux's own. A thread that blocks gets no datagram from `node:dgram`. */
import { AF_INET, AF_INET6, lastError, libc, NONBLOCKING, SOCK_DGRAM } from "../../ffi/libc.ts";
import { toCString } from "../../ffi/strings.ts";
import { viewCache } from "../core/block.ts";
import { type Endpoint, isIpv6 } from "./udp.ts";

/** `sockaddr_in` and `sockaddr_in6`. Both start with the family, and then the port. */
const IPV4 = { family: AF_INET, bytes: 16, addressAt: 4 };
const IPV6 = { family: AF_INET6, bytes: 28, addressAt: 8 };
const PORT_AT = 2;

/** It never waits, and allocates nothing for a datagram. */
export class NativeSocket {
  readonly handle: number;
  readonly port: number;
  readonly #libc = libc();
  readonly #buffer: Uint8Array<ArrayBuffer>;
  readonly #datagramOf = viewCache((length) => this.#buffer.subarray(0, length));

  /** The system's form of an endpoint whose host is an address. */
  static address({ host, port }: Endpoint): Uint8Array<ArrayBuffer> {
    const { family, bytes, addressAt } = isIpv6(host) ? IPV6 : IPV4;
    const address = new Uint8Array(bytes);
    const view = new DataView(address.buffer);
    view.setUint16(0, family, true);
    view.setUint16(PORT_AT, port);
    if (libc().inet_pton(family, toCString(host), address.subarray(addressAt)) === 1) {
      return address;
    }
    throw new Error(`${host} is no IP address`);
  }

  /** Datagrams longer than `maxBytes` come cut short. Throws the system's error. */
  constructor(local: Endpoint, maxBytes: number) {
    const { socket, bind, getsockname, close } = this.#libc;
    const address = NativeSocket.address(local);
    this.handle = socket(isIpv6(local.host) ? AF_INET6 : AF_INET, SOCK_DGRAM | NONBLOCKING, 0);
    if (this.handle < 0) throw lastError();
    if (bind(this.handle, address, address.length) < 0) {
      const error = lastError();
      close(this.handle);
      throw error;
    }
    getsockname(this.handle, address, Uint32Array.of(address.length));
    this.port = new DataView(address.buffer).getUint16(PORT_AT);
    this.#buffer = new Uint8Array(maxBytes);
  }

  /** The next datagram, lent until the next call, or `null` if none waits. */
  receive(): Uint8Array | null {
    const length = this.#libc.recv(this.handle, this.#buffer, BigInt(this.#buffer.length), 0);
    return length < 0 ? null : this.#datagramOf(length);
  }

  /** Returns why the system refused it, if it did. */
  send(datagram: Uint8Array, to: Uint8Array<ArrayBuffer>): Error | null {
    const bytes = datagram as Uint8Array<ArrayBuffer>;
    return this.#libc.sendto(this.handle, bytes, BigInt(bytes.length), 0, to, to.length) < 0
      ? lastError()
      : null;
  }

  close(): void {
    this.#libc.close(this.handle);
  }
}

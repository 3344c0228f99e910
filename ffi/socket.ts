/** What a UDP socket that never waits needs of the system, and Linux's way to do it. */
import { AF_INET, AF_INET6, lastError, libc, NONBLOCKING, SOCK_DGRAM } from "./libc.ts";

type Bytes = Uint8Array<ArrayBuffer>;

export interface SystemSocket {
  /** What a `Waiter` watches, to learn that datagrams have come. */
  readonly handle: number;
  /** Writes the address that it got back into `address`. False if refused. */
  bind(address: Bytes): boolean;
  /** The length of the next datagram, which is cut to fit. Negative if none waits. Fills `from`. */
  receive(buffer: Bytes, from: Bytes): number;
  /** False if refused. */
  send(datagram: Bytes, to: Bytes): boolean;
  close(): void;
}

export interface SocketApi {
  readonly families: { readonly ipv4: number; readonly ipv6: number };
  /** Writes the bytes of the address in a C string to `target`. False if it is none. */
  parseAddress(family: number, text: Bytes, target: Bytes): boolean;
  /** Throws the system's error. */
  open(family: number): SystemSocket;
  /** Why the last call failed, in the form of Node's system errors. */
  lastError(): Error;
}

export const linuxSockets: SocketApi = {
  families: { ipv4: AF_INET, ipv6: AF_INET6 },
  parseAddress: (family, text, target) => libc().inet_pton(family, text, target) === 1,
  lastError,

  open(family) {
    const { socket, bind, getsockname, recvfrom, sendto, close } = libc();
    const handle = socket(family, SOCK_DGRAM | NONBLOCKING, 0);
    if (handle < 0) throw lastError();
    const fromLength = new Uint32Array(1);
    return {
      handle,
      bind: (address) =>
        bind(handle, address, address.length) === 0 &&
        getsockname(handle, address, Uint32Array.of(address.length)) === 0,
      receive(buffer, from) {
        fromLength[0] = from.length;
        return recvfrom(handle, buffer, BigInt(buffer.length), 0, from, fromLength);
      },
      send: (datagram, to) =>
        sendto(handle, datagram, BigInt(datagram.length), 0, to, to.length) >= 0,
      close: () => void close(handle),
    };
  },
};

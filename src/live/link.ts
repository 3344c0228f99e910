/** A task's UDP socket, of the kind that its engine can wait on. */
import type { RemoteInfo } from "node:dgram";
import { systemError } from "../core/errors.ts";
import type { Engine } from "../engine/engine.ts";
import type { Waiter } from "../host/host.ts";
import { MAX_PACKET_BYTES } from "../jitter/packet_queue.ts";
import { NativeSocket } from "./native_socket.ts";
import {
  bindFailure,
  bindUdp,
  canonicalHost,
  closeUdp,
  type Endpoint,
  receiveUdp,
  requireNet,
  showEndpoint,
} from "./udp.ts";

/** Leaves room for a header with extensions, so that a datagram cut short is also too large. */
const MAX_DATAGRAM_BYTES = MAX_PACKET_BYTES + 512;
/** Without a limit, a flood of datagrams would keep the engine from its device. */
const DATAGRAMS_PER_TURN = 256;

/** Told why a datagram was refused, or else its size. */
export type SentCallback = (error: Error | null, bytes: number) => void;
/** Called within a turn, with a datagram that is lent until it returns. */
export type DatagramCallback = (datagram: Uint8Array, link: Link) => void;

/** Disposing it waits for what is in flight. */
export interface Link extends AsyncDisposable {
  readonly port: number;
  /** Of the datagram that is being taken. It is a new object only when it has changed. */
  sender(): Endpoint;
  /** Keeps no reference to `datagram`. The caller has seen to the permission for `to`. */
  send(datagram: Uint8Array, to: Endpoint, done: SentCallback): void;
}

/** The host of `local` must be an address. Throws `network` or `permission-denied`. */
export async function openLink(
  engine: Engine,
  local: Endpoint,
  take: DatagramCallback,
): Promise<Link> {
  const { waiter } = engine;
  return waiter ? nativeLink(engine, waiter, local, take) : await eventLink(engine, local, take);
}

function bindNatively(local: Endpoint): NativeSocket {
  // A native socket would pass by `--allow-net`.
  requireNet(local);
  try {
    return new NativeSocket(local, MAX_DATAGRAM_BYTES);
  } catch (cause) {
    throw bindFailure(local, cause);
  }
}

function nativeLink(engine: Engine, waiter: Waiter, local: Endpoint, take: DatagramCallback): Link {
  const socket = bindNatively(local);
  const addresses = new WeakMap<Endpoint, Uint8Array<ArrayBuffer>>();
  let readable = false;
  const stopWatching = waiter.watch(socket.handle, () => readable = true);
  const leave = engine.add("input", {
    turn() {
      for (let count = 0; readable && count < DATAGRAMS_PER_TURN; count++) {
        const datagram = socket.receive();
        if (datagram) take(datagram, link);
        else readable = false;
      }
      return Infinity;
    },
  });
  const link: Link = {
    port: socket.port,
    sender: () => socket.sender,
    send(datagram, to, done) {
      let address = addresses.get(to);
      if (!address) addresses.set(to, address = NativeSocket.address(to));
      done(socket.send(datagram, address), datagram.length);
    },
    [Symbol.asyncDispose]() {
      leave();
      stopWatching();
      return Promise.resolve(socket.close());
    },
  };
  return link;
}

async function eventLink(engine: Engine, local: Endpoint, take: DatagramCallback): Promise<Link> {
  const socket = await bindUdp(local);
  let from: RemoteInfo;
  let known: { address: string; sender: Endpoint } | undefined;
  let inFlight = 0;
  let drained: (() => void) | undefined;
  const link: Link = {
    port: socket.address().port,
    sender() {
      const { address, port } = from;
      if (known?.address !== address || known.sender.port !== port) {
        known = { address, sender: { host: canonicalHost(address), port } };
      }
      return known.sender;
    },
    send(datagram, to, done) {
      inFlight++;
      socket.send(datagram.slice(), to.port, to.host, (error, bytes) => {
        done(error, bytes);
        if (--inFlight === 0) drained?.();
      });
    },
    async [Symbol.asyncDispose]() {
      if (inFlight > 0) await new Promise<void>((resolve) => drained = resolve);
      await closeUdp(socket);
    },
  };
  receiveUdp(socket, MAX_DATAGRAM_BYTES, (datagram, remote) => {
    from = remote;
    engine.wake(() => take(datagram, link));
  }, (error) => engine.fail(systemError(error, `receive on ${showEndpoint(local)}`, "network")));
  return link;
}

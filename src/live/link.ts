/** A task's UDP socket, of the kind that its engine can wait on. */
import { systemError } from "../core/errors.ts";
import type { Engine } from "../engine/engine.ts";
import { MAX_PACKET_BYTES } from "../jitter/packet_queue.ts";
import { NativeSocket } from "./native_socket.ts";
import {
  bindFailure,
  bindUdp,
  closeUdp,
  type Endpoint,
  localAddressFor,
  receiveUdp,
  requireNet,
  resolveHost,
  showEndpoint,
} from "./udp.ts";

/** Leaves room for a header with extensions, so that a datagram cut short is also too large. */
const MAX_DATAGRAM_BYTES = MAX_PACKET_BYTES + 512;
/** Without a limit, a flood of datagrams would keep the engine from its device. */
const DATAGRAMS_PER_TURN = 256;

function bindNatively(local: Endpoint): NativeSocket {
  // A native socket would pass by `--allow-net`.
  requireNet(local);
  try {
    return new NativeSocket(local, MAX_DATAGRAM_BYTES);
  } catch (cause) {
    throw bindFailure(local, cause);
  }
}

export interface Listener extends AsyncDisposable {
  readonly port: number;
}

/** `take` is called within a turn, with a datagram that is lent until it returns. */
export async function listen(
  engine: Engine,
  on: Endpoint,
  take: (datagram: Uint8Array) => void,
): Promise<Listener> {
  const local = { ...on, host: await resolveHost(on.host) };
  const { waiter } = engine;
  if (!waiter) {
    const socket = await bindUdp(local);
    receiveUdp(
      socket,
      MAX_DATAGRAM_BYTES,
      (datagram) => engine.wake(() => take(datagram)),
      (error) => {
        engine.fail(systemError(error, `receive on ${showEndpoint(on)}`, "network"));
      },
    );
    return { port: socket.address().port, [Symbol.asyncDispose]: () => closeUdp(socket) };
  }

  const socket = bindNatively(local);
  let readable = false;
  const stopWatching = waiter.watch(socket.handle, () => readable = true);
  const leave = engine.add("input", {
    turn() {
      for (let count = 0; readable && count < DATAGRAMS_PER_TURN; count++) {
        const datagram = socket.receive();
        if (datagram) take(datagram);
        else readable = false;
      }
      return Infinity;
    },
  });
  return {
    port: socket.port,
    [Symbol.asyncDispose]() {
      leave();
      stopWatching();
      return Promise.resolve(socket.close());
    },
  };
}

/** Disposing it waits for what is in flight. */
export interface Link extends AsyncDisposable {
  /** Keeps no reference to `datagram`. */
  send(datagram: Uint8Array): void;
}

/** `done` is told of each datagram: why it was refused, or else its size. */
export async function connect(
  engine: Engine,
  to: Endpoint,
  done: (error: Error | null, bytes: number) => void,
): Promise<Link> {
  const remote = { host: await resolveHost(to.host), port: to.port };
  requireNet(remote);
  const local = { host: localAddressFor(remote.host), port: 0 };
  if (engine.waiter) {
    const socket = bindNatively(local);
    const address = NativeSocket.address(remote);
    return {
      send: (datagram) => done(socket.send(datagram, address), datagram.length),
      [Symbol.asyncDispose]: () => Promise.resolve(socket.close()),
    };
  }

  const socket = await bindUdp(local);
  let inFlight = 0;
  let drained: (() => void) | undefined;
  const sent = (error: Error | null, bytes: number) => {
    done(error, bytes);
    if (--inFlight === 0) drained?.();
  };
  socket.on("error", (error) => done(error, 0));
  return {
    send(datagram) {
      inFlight++;
      socket.send(datagram.slice(), remote.port, remote.host, sent);
    },
    async [Symbol.asyncDispose]() {
      if (inFlight > 0) await new Promise<void>((resolve) => drained = resolve);
      await closeUdp(socket);
    },
  };
}

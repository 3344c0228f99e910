/** Plain UDP sockets on loopback, as a user's own program has them. */
import { bindUdp, closeUdp } from "../../src/live/udp.ts";

export const host = "127.0.0.1";
export const to = ({ port }, scheme = "rtp") => `${scheme}://${host}:${port}`;

/** Keeps what comes in `got`, as `{ data, port }`. */
export async function plainSocket(port = 0, onDatagram = (_data, _port) => {}, at = host) {
  const socket = await bindUdp({ host: at, port });
  const got = [];
  socket.on("message", (message, { port }) => {
    const data = new Uint8Array(message);
    got.push({ data, port });
    onDatagram(data, port);
  });
  return {
    port: socket.address().port,
    got,
    send: (data, port) => new Promise((resolve) => socket.send(data, port, host, resolve)),
    [Symbol.asyncDispose]: () => closeUdp(socket),
  };
}

/** Two of those, on neighbouring ports. */
export async function socketPair() {
  for (;;) {
    const lower = await plainSocket();
    const upper = await plainSocket(lower.port + 1).catch(() => lower[Symbol.asyncDispose]());
    if (!upper) continue;
    const close = () => Promise.all([lower, upper].map((each) => each[Symbol.asyncDispose]()));
    return { port: lower.port, lower, upper, [Symbol.asyncDispose]: close };
  }
}

/** A free port with a free one above it, for RTCP. */
export async function freePair() {
  await using pair = await socketPair();
  return pair.port;
}

/** Whether some program has the port by now. */
export const listening = (port) =>
  Deno.readTextFileSync("/proc/net/udp").includes(
    `:${port.toString(16).toUpperCase().padStart(4, "0")} `,
  );

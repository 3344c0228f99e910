/** Connections on this machine, through a relay that can reset both of its sides. */
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { webSocketStreams } from "../../src/pipe/mod.ts";

const LOCAL = { hostname: "127.0.0.1", port: 0 };

async function relayTo(port) {
  const sockets = [];
  const server = createServer((near) => {
    server.close();
    const far = connect(port, LOCAL.hostname);
    sockets.push(near, far);
    for (const [from, to] of [[near, far], [far, near]]) {
      from.on("error", () => to.destroy()).on("close", () => to.destroySoon()).pipe(to);
    }
  }).listen(0, LOCAL.hostname);
  await once(server, "listening");
  return {
    port: server.address().port,
    reset: () => sockets.forEach((socket) => socket.resetAndDestroy()),
  };
}

export const TRANSPORTS = {
  async tcp() {
    using listener = Deno.listen(LOCAL);
    const { port, reset } = await relayTo(listener.addr.port);
    const [near, far] = await Promise.all([Deno.connect({ ...LOCAL, port }), listener.accept()]);
    return { writable: near.writable, readable: far.readable, reset };
  },

  async ws() {
    const accepted = Promise.withResolvers();
    const server = Deno.serve({ ...LOCAL, onListen() {} }, (request) => {
      const { socket, response } = Deno.upgradeWebSocket(request);
      // The receiver has nothing to say, so the socket closes once it stops reading.
      const { readable, writable } = webSocketStreams(socket, { halfClose: true });
      writable.close().catch(() => {});
      accepted.resolve(readable);
      socket.addEventListener("close", () => server.shutdown());
      return response;
    });
    const { port, reset } = await relayTo(server.addr.port);
    const { writable } = webSocketStreams(new WebSocket(`ws://${LOCAL.hostname}:${port}`), {
      halfClose: true,
    });
    return { writable, readable: await accepted.promise, reset };
  },
};

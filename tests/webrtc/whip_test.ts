import assert from "node:assert/strict";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { answerRequest, receiveWhep, sendWhip } from "../../src/webrtc/mod.ts";
import { until } from "../support/signals.ts";
import { MONO, readShorts, serve, tone, toneLength } from "./support.ts";

const source = (ms) => ({ format: MONO, readable: ReadableStream.from([tone(1000, ms)]) });

/** Notes each request. `change` may rewrite a response. */
function mediaServer(change = (response) => response) {
  const requests = [];
  const sessions = [];
  const server = serve(async (request) => {
    if (request.url.endsWith("/moved")) return Response.redirect(`${server.url}/a/whip`, 307);
    requests.push(`${request.method} ${request.headers.get("authorization")}`);
    const { response, session } = await answerRequest(request, { format: MONO });
    if (session) sessions.push(session);
    return change(response, request);
  });
  return { ...server, requests, sessions };
}

/** Answers each binding request (RFC 8489) with the address that it came from. */
async function stunServer() {
  const socket = await bindUdp({ host: "127.0.0.1", port: 0 });
  const server = {
    link: `<stun:127.0.0.1:${socket.address().port}>; rel="ice-server"`,
    requests: 0,
    [Symbol.asyncDispose]: () => closeUdp(socket),
  };
  socket.on("message", (request, { address, port }) => {
    server.requests++;
    const mapped = [port >> 8, port, 127, 0, 0, 1].map((x, i) =>
      x ^ request[i < 2 ? 4 + i : 2 + i]
    );
    const reply = Uint8Array.of(
      1,
      1,
      0,
      12,
      ...request.subarray(4, 20),
      0,
      0x20,
      0,
      8,
      0,
      1,
      ...mapped,
    );
    socket.send(reply, port, address);
  });
  return server;
}

Deno.test("a stream is published with the token, after a redirect, and deleted at its end", async () => {
  await using server = mediaServer();
  const session = await sendWhip(`${server.url}/moved`, source(300), { token: "secret" });
  const heard = readShorts(server.sessions[0].input.readable);
  await session.finished;
  assert(toneLength(await heard, 1000) >= 220);
  assert.deepEqual(server.requests, ["OPTIONS", "POST", "DELETE"].map((m) => `${m} Bearer secret`));
});

Deno.test("silence is published while the microphone is slow to start", async () => {
  await using server = mediaServer();
  await using provider = new VirtualProvider();
  const openCallback = provider.openCallback.bind(provider);
  provider.openCallback = async (...args) => {
    await until(() => server.sessions[0].stats.received > 2);
    return openCallback(...args);
  };
  await using session = await sendWhip(server.url, "mic", { provider });
  const { sent } = session.stats;
  await until(() => session.stats.sent > sent + 5);
});

Deno.test("a recording by WHEP holds all that was sent, and ends with the stream", async () => {
  await using server = mediaServer();
  const session = await receiveWhep(server.url, { output: "mix", channels: 1 });
  const [sender] = server.sessions;
  await sender.output.play(tone(1000, 300));
  await sender.output.close();
  await sender.close();
  const floats = new Float32Array((await new Response(session.readable).bytes()).buffer);
  assert(Math.abs(toneLength(floats, 1000, 48000, 0.12) - 300) <= 10);
  await session.finished;
});

Deno.test("publishing fails with the source's error, or if the server hangs up", async () => {
  await using server = mediaServer();
  const readable = new ReadableStream({ pull: (c) => c.error(new Error("no more")) });
  await assert.rejects(
    (await sendWhip(server.url, { format: MONO, readable })).finished,
    /no more/,
  );
  assert.equal(server.requests.at(-1), "DELETE null");

  const cancelled = Promise.withResolvers();
  const endless = new ReadableStream({ cancel: cancelled.resolve });
  const session = await sendWhip(server.url, { format: MONO, readable: endless });
  await server.sessions[1].connected;
  await server.sessions[1].close();
  await assert.rejects(session.finished, { code: "network", message: /server has ended/ });
  await cancelled.promise;
});

Deno.test("a STUN server that the server links to is asked", async () => {
  await using stun = await stunServer();
  await using server = mediaServer((
    response,
  ) => (response.headers.set("link", stun.link), response));
  await (await sendWhip(server.url, source(20))).close();
  assert(stun.requests > 0);
  assert.equal(server.sessions.length, 1);
});

Deno.test("links that come only with the answer are used if there is no way without them", async () => {
  await using stun = await stunServer();
  await using server = mediaServer(async (response, { method }) => {
    if (method !== "POST" || server.sessions.length > 1) return response;
    await server.sessions[0].close();
    response.headers.set("link", stun.link);
    return response;
  });
  await (await sendWhip(server.url, source(20), { connectTimeout: 500 })).close();
  assert(stun.requests > 0);
  assert.equal(server.requests.join().replaceAll(" null", ""), "OPTIONS,POST,DELETE,POST,DELETE");
});

Deno.test("a refusal is typed and gives the server's reason, but never the token", async () => {
  for (
    const [status, body, code, message] of [
      [401, "secret is wrong", "permission-denied", /401: … is wrong. Check the token/],
      [404, '{"error":"no stream"}', "not-found", /no stream/],
      [500, "a\x1b[2J\nb", "network", /500: a \[2J b.$/],
      [500, "<html>", "network", /status 500.$/],
      [201, "hello", "corrupt", /answer is no valid SDP/],
      [201, "x".repeat(70_000), "limit-exceeded", /answer is larger/],
    ]
  ) {
    const methods = [];
    await using server = serve(async (request) => {
      methods.push(request.method);
      await request.text();
      return new Response(body, { status, headers: { location: "/1" } });
    });
    const attempt = receiveWhep(`${server.url}/?key=secret`, { output: "mix", token: "secret" });
    await assert.rejects(attempt, { code, message });
    await assert.rejects(attempt, ({ message }) => !message.includes("secret"));
    assert.equal(methods.includes("DELETE"), status === 201);
  }
});

Deno.test("the token does not follow a Location to another origin", async () => {
  await using other = mediaServer();
  await using server = mediaServer((response) => {
    response.headers.set("location", other.url + response.headers.get("location"));
    return response;
  });
  await (await sendWhip(server.url, source(20), { token: "secret" })).close();
  assert.deepEqual(other.requests, ["DELETE null"]);
});

Deno.test("the token does not follow a redirect to another origin, or back from there", async () => {
  const seen = [];
  const hop = (name, next) => async (request) => {
    const offer = await request.text();
    if (offer) seen.push(`${name} ${request.headers.get("authorization")}`);
    return next(new URL(request.url).pathname);
  };
  const refuse = () => new Response(null, { status: 401 });
  await using home = serve(
    hop("home", (path) => path === "/end" ? refuse() : Response.redirect(other.url + path, 302)),
  );
  await using other = serve(
    hop("other", (path) => path === "/back" ? Response.redirect(`${home.url}/end`, 307) : refuse()),
  );
  const publish = (path) => sendWhip(home.url + path, source(20), { token: "secret" });
  await assert.rejects(publish("/back"), { code: "permission-denied" });
  assert.deepEqual(seen, ["home Bearer secret", "other null", "home null"]);
  await assert.rejects(publish("/"), {
    message: RegExp(`not follow the redirect to ${other.url}`),
  });
});

Deno.test("a redirect is not followed for ever, or to another scheme", async () => {
  for (const [location, message] of [["/", /more than 5 times/], ["data:,v=0", /not https/]]) {
    await using server = serve(() => new Response(null, { status: 307, headers: { location } }));
    await assert.rejects(sendWhip(server.url, source(20)), { code: "network", message });
  }
});

Deno.test("a connection that breaks is reported without the URL's query", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  (async () => {
    for await (const connection of listener) connection.close();
  })();
  const url = `http://127.0.0.1:${listener.addr.port}/whip?key=secret`;
  await assert.rejects(sendWhip(url, source(20)), (error) => {
    assert.doesNotMatch(Deno.inspect(error), /secret/);
    return error.code === "network";
  });
});

Deno.test("a signal ends the wait for an offer that never arrives whole", async () => {
  const abort = new AbortController();
  const pull = () => abort.abort(new Error("enough"));
  const body = new ReadableStream({ pull }, { highWaterMark: 0 });
  const request = new Request("http://127.0.0.1/", { method: "POST", body });
  await assert.rejects(answerRequest(request, { signal: abort.signal }), /enough/);
});

Deno.test("a signal ends the wait for a server that does not answer", async () => {
  const abort = new AbortController();
  const released = Promise.withResolvers();
  await using server = serve(async ({ method }) => {
    if (method === "POST") await (abort.abort(new Error("enough")), released.promise);
    return new Response();
  });
  await assert.rejects(sendWhip(server.url, source(20), { signal: abort.signal }), /enough/);
  released.resolve();
});

Deno.test("a wrong URL, token or source is refused before any request", async () => {
  await using server = mediaServer();
  for (
    const args of [
      [server.url.replace("http", "rtp"), source(20)],
      [server.url.replace("//", "//me:secret@"), source(20)],
      [server.url, source(20), { token: "secret\n" }],
      [server.url, "file.wav"],
    ]
  ) {
    const isClean = ({ code, message }) => code === "invalid-option" && !/secret/.test(message);
    await assert.rejects(sendWhip(...args), isClean);
  }
  assert.deepEqual(server.requests, []);
});

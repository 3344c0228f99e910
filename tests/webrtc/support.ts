import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { planAnswer } from "../../src/webrtc/answer_options.ts";
import { answerOffer } from "../../src/webrtc/mod.ts";
import { Peer } from "../../src/webrtc/peer.ts";
import { readSdp } from "../../src/webrtc/read_sdp.ts";
import { runSession } from "../../src/webrtc/session.ts";
import { writeSdp } from "../../src/webrtc/write_sdp.ts";
import { levelAt, shorts, tones, until } from "../support/signals.ts";

export const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "s16" };

export const tone = (frequency, ms, rate = 48000) => tones([frequency], ms * rate / 1000, rate);

/** The address of a caller who never answers. */
const deaf = createSocket("udp4").unref();
await new Promise((resolve) => deaf.bind(0, "127.0.0.1", resolve));
export const DEAF_PORT = deaf.address().port;

const TRANSPORT = [
  "c=IN IP4 0.0.0.0",
  `a=candidate:1 1 udp 2122260223 127.0.0.1 ${DEAF_PORT} typ host generation 0 network-id 1`,
  `a=candidate:2 1 tcp 1518280447 127.0.0.1 ${DEAF_PORT} typ host tcptype active`,
  "a=ice-ufrag:Abc1",
  "a=ice-pwd:0123456789abcdefghijklmn",
  "a=ice-options:trickle",
  `a=fingerprint:sha-256 ${Array(32).fill("AB").join(":")}`,
  "a=setup:actpass",
];

/** Laid out as Chromium's, from a caller who will never connect. */
export const OFFER = [
  "v=0",
  "o=- 4611731400430051336 2 IN IP4 127.0.0.1",
  "s=-",
  "t=0 0",
  "a=group:BUNDLE v a d",
  "m=video 9 UDP/TLS/RTP/SAVPF 96 97",
  ...TRANSPORT,
  "a=mid:v",
  "a=rtpmap:96 VP8/90000",
  "m=audio 9 UDP/TLS/RTP/SAVPF 9 109 8 0 126",
  ...TRANSPORT,
  "a=mid:a",
  "a=sendrecv",
  "a=rtcp-mux",
  "a=rtpmap:9 G722/8000",
  "a=rtpmap:109 opus/48000/2",
  "a=fmtp:109 minptime=10;useinbandfec=1",
  "a=rtpmap:126 telephone-event/8000",
  "m=application 9 UDP/DTLS/SCTP webrtc-datachannel",
  ...TRANSPORT,
  "a=mid:d",
  "",
].join("\r\n");

/** Calls as a browser does, with our own parts. `exchange` turns the offer into the answer. */
export async function dial(exchange, { payloadType = 111, format = MONO } = {}) {
  const plan = await planAnswer("dial", { format, host: "127.0.0.1" });
  const peer = await Peer.open(plan.config);
  const { ssrc, cname } = peer;
  const audio = { sends: true, receives: true, payloadTypes: [payloadType], ssrc, cname };
  const answer = await exchange(writeSdp(await peer.offer(), audio))
    .then((sdp) => readSdp(sdp, "answer"))
    .catch((error) => peer.close().then(() => Promise.reject(error)));
  const media = await plan.openPcm(peer, answer);
  peer.accept(answer);
  const session = runSession(peer, Promise.resolve(media), { release() {} });
  return Object.assign(session, { input: media.input, output: media.output, peer });
}

/** A caller, and the session that answered them. */
export async function connect(options = { format: MONO }, dialling = undefined) {
  let session;
  const caller = await dial(async (offer) => {
    const answered = await answerOffer(offer, options);
    session = answered.session;
    return answered.answer;
  }, dialling);
  return {
    caller,
    session,
    [Symbol.asyncDispose]: () => Promise.all([caller.close(), session.close()]),
  };
}

/** The milliseconds of mono `samples` in which `frequency` sounds. A gap costs only its length. */
export function toneLength(samples, frequency, rate = 48000, least = 4000) {
  let length = 0;
  for (let at = 0; at + rate / 100 <= samples.length; at += rate / 100) {
    if (levelAt(samples.subarray(at, at + rate / 100), frequency, rate) > least) length += 10;
  }
  return length;
}

export const readShorts = async (readable) => shorts(await new Response(readable).bytes());

export function serve(handler) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
  const url = `http://127.0.0.1:${server.addr.port}`;
  return { url, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** Resolves once it has printed a line. `stdout` and `stderr` grow while it runs. */
export async function startProgram(args, command = Deno.execPath()) {
  const pipes = { stdout: "piped", stderr: "piped" };
  const child = new Deno.Command(command, { args, env: { NO_COLOR: "1" }, ...pipes }).spawn();
  const program = { stdout: "", stderr: "", running: true };
  const ended = Promise.all(
    Object.keys(pipes).map(async (name) => {
      for await (const text of child[name].pipeThrough(new TextDecoderStream())) {
        program[name] += text;
      }
    }),
  ).then(() => child.status).finally(() => program.running = false);
  await until(() => program.stdout.includes("\n") || !program.running);
  assert(program.running, program.stderr);
  const interrupt = () => (program.running && child.kill("SIGINT"), ended);
  const [firstLine] = program.stdout.split("\n");
  return Object.assign(program, { firstLine, interrupt, [Symbol.asyncDispose]: interrupt });
}

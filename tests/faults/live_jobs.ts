/**
 * Everything that runs until it is ended. Each job takes device options and a signal, and gives
 * `finished` and `close`. The other side of a connection needs no device, and ends with the job.
 */
import { openInput, openOutput, openPlayer, openRenderer, openSounds } from "../../mod.ts";
import { call, PacingStream, playLivePcm } from "../../src/live/mod.ts";
import { answerOffer, answerRequest, receiveWhep, sendWhip } from "../../src/webrtc/mod.ts";
import { until } from "../support/signals.ts";
import { dial, MONO, serve, tone } from "../webrtc/support.ts";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";

const ignore = () => {};

/** An AU file: its header, and a second of 8 kHz µ-law. */
const MUSIC = new Uint8Array(24 + 8000).fill(0xff);
[0x2e736e64, 24, 8000, 1, 8000, 1]
  .forEach((field, i) => new DataView(MUSIC.buffer).setUint32(4 * i, field));

/** How many of the endless sources have been read from and not cancelled. */
export let openSources = 0;

function endless() {
  let isRead = false;
  return new ReadableStream({
    pull(controller) {
      if (!isRead) openSources++;
      isRead = true;
      controller.enqueue(new Uint8Array(tone(500, 20).buffer));
    },
    cancel: () => void (isRead && openSources--),
  }, { highWaterMark: 0 });
}

/** Runs `open`, and disposes of what it has put on the stack once it has failed or finished. */
const withOtherSide = (open) => async (options) => {
  await using stack = new AsyncDisposableStack();
  const { finished, close } = await open(options, stack);
  const rest = stack.move();
  return { close, finished: finished.finally(() => rest.disposeAsync()) };
};

/** A WHIP and WHEP server that plays a tone. */
function mediaServer(stack) {
  const sessions = [];
  stack.defer(() => Promise.all(sessions.map((session) => session.close())));
  return stack.use(serve(async (request) => {
    const { response, session } = await answerRequest(request, { format: MONO });
    session?.output.play(tone(500, 2000)).catch(ignore);
    if (session) sessions.push(session);
    return response;
  })).url;
}

async function answered(options, stack) {
  let session;
  const caller = stack.use(
    await dial(async (offer) => {
      const result = await answerOffer(offer, options);
      session = result.session;
      return result.answer;
    }),
  );
  caller.output.play(endless()).catch(ignore);
  // Its devices open only after it has connected.
  let hasEnded = false;
  session.finished.catch(ignore).then(() => hasEnded = true);
  await until(() => hasEnded || session.stats.received > 0);
  return session;
}

export const DEVICE_JOBS = {
  async renderer(options) {
    const module = import.meta.resolve("../device/tone_module.ts");
    return await openRenderer(module, options);
  },
  async player(options) {
    const player = await openPlayer({ ...options, crossfade: 50 });
    player.enqueue(endless(), { raw: MONO });
    player.enqueue(endless(), { raw: MONO });
    return { finished: player.finished, close: () => player.close() };
  },
  sounds: withOtherSide(async (options, stack) => {
    const sounds = stack.use(await openSounds(options));
    (await sounds.load(new Float32Array(480), { sampleRate: 48000, channels: 1 })).play({
      loop: true,
    });
    const voice = (await sounds.stream(MUSIC)).play({ loop: true });
    const finished = voice.finished.catch(ignore).then(() => sounds.finished);
    return { finished, close: () => sounds.close() };
  }),
  replies: withOtherSide(async (options, stack) => {
    const output = await openOutput({ ...options, format: MONO });
    stack.defer(() => output.close().catch(ignore));
    const finished = Promise.all([output.play(endless()), output.play(endless())]);
    return { finished, close: () => output.close() };
  }),
  async playLivePcm(options) {
    const paced = endless().pipeThrough(new PacingStream(MONO));
    try {
      return await playLivePcm(paced, { ...options, format: MONO });
    } catch (error) {
      // A stream is taken over only by a session that has started.
      await paced.cancel();
      throw error;
    }
  },
  async "echo-cancelling input"(options) {
    const input = await openInput({ ...options, echoCancellation: true, noiseSuppression: true });
    return { finished: input.readable.pipeTo(new WritableStream()), close: () => input.close() };
  },
  call: withOtherSide(async (options, stack) => {
    const deaf = stack.adopt(await bindUdp({ host: "127.0.0.1", port: 0 }), closeUdp);
    return await call(`rtp://127.0.0.1:${deaf.address().port}`, options);
  }),
  "answer with devices": withOtherSide((options, stack) =>
    answered({ ...options, devices: true }, stack)
  ),
  "WHIP from the microphone": withOtherSide((options, stack) =>
    sendWhip(mediaServer(stack), "mic", options)
  ),
  "WHEP to the speaker": withOtherSide((options, stack) =>
    receiveWhep(mediaServer(stack), options)
  ),
};

export const PCM_JOBS = {
  "answer with PCM": withOtherSide(async ({ signal }, stack) => {
    const session = await answered({ signal, format: MONO }, stack);
    session.output.play(endless()).catch(ignore);
    const read = session.input.readable.pipeTo(new WritableStream());
    return { finished: read.then(() => session.finished), close: session.close };
  }),
  "WHIP from a stream": withOtherSide(({ signal }, stack) =>
    sendWhip(mediaServer(stack), { format: MONO, readable: endless() }, { signal })
  ),
  "WHEP to a stream": withOtherSide(async ({ signal }, stack) => {
    const session = await receiveWhep(mediaServer(stack), { signal, output: "mix" });
    const reader = session.readable.getReader();
    const read = async () => {
      while (!(await reader.read()).done);
    };
    return { finished: read().then(() => session.finished), close: () => reader.cancel() };
  }),
};

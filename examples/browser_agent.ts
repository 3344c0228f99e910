/**
 * A voice agent that browsers talk to, any number at once. It waits until you pause and then says
 * your words back. Speak while it does, and it stops. Open the URL that it prints:
 *
 *     deno run --allow-ffi --allow-net=127.0.0.1 examples/browser_agent.ts
 */
import { answerRequest, type PcmSession } from "../src/webrtc/mod.ts";

const format = { sampleRate: 16000, channels: 1, sampleFormat: "f32" } as const;
/** The level from which sound counts as speech, and the quiet that ends a turn. */
const SPEECH_LEVEL = 0.02, PAUSE_FRAMES = 0.6 * format.sampleRate;
const LONGEST_TURN_FRAMES = 20 * format.sampleRate;

const PAGE = `<!doctype html>
<title>Parrot</title>
<button>Talk to the parrot</button> <audio autoplay></audio>
<script>
document.querySelector("button").onclick = async ({ target }) => {
  target.disabled = true;
  const microphone = await navigator.mediaDevices.getUserMedia({ audio: true });
  const call = new RTCPeerConnection();
  call.addTrack(microphone.getAudioTracks()[0]);
  call.ontrack = ({ streams }) => document.querySelector("audio").srcObject = streams[0];
  call.onconnectionstatechange = () => target.textContent = call.connectionState;
  await call.setLocalDescription();
  const response = await fetch("/call", { method: "POST", body: call.localDescription.sdp });
  await call.setRemoteDescription({ type: "answer", sdp: await response.text() });
};
</script>`;

/** Stands in for recognition, a model and a synthesiser. A reply may come piece by piece. */
async function* respond(turn: Float32Array[]): AsyncIterable<Float32Array> {
  yield* turn;
}

function isSpeech(samples: Float32Array): boolean {
  const power = samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length;
  return Math.sqrt(power) > SPEECH_LEVEL;
}

async function talk({ input, output, finished }: PcmSession): Promise<void> {
  let turn: Float32Array[] = [];
  let turnFrames = 0;
  let quietFrames = 0;
  let interruption = new AbortController();
  for await (const pcm of input.readable) {
    const samples = new Float32Array(pcm.buffer);
    const speaking = isSpeech(samples);
    if (speaking) interruption.abort();
    else if (turn.length === 0) continue;
    turn.push(samples);
    turnFrames += samples.length;
    quietFrames = speaking ? 0 : quietFrames + samples.length;
    if (quietFrames < PAUSE_FRAMES && turnFrames < LONGEST_TURN_FRAMES) continue;

    interruption = new AbortController();
    output.play(respond(turn), { signal: interruption.signal }).then(
      ({ heard, interrupted }) =>
        console.log(`${interrupted ? "Interrupted after" : "Spoke for"} ${Math.round(heard)} ms.`),
      () => {}, // The caller has left.
    );
    [turn, turnFrames] = [[], 0];
  }
  await finished;
}

Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => console.log(`http://127.0.0.1:${port}/`),
}, async (request) => {
  if (new URL(request.url).pathname !== "/call") {
    return new Response(PAGE, { headers: { "content-type": "text/html" } });
  }
  const { response, session } = await answerRequest(request, { format, host: "127.0.0.1" });
  if (session) talk(session).then(() => console.log("The caller has hung up."), console.error);
  return response;
});

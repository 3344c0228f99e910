/** The page of `answer`. It posts its offer to its own URL, and loads nothing else. */

const STYLE = `
:root { color-scheme: light dark; font: 17px/1.4 system-ui, sans-serif; }
body { margin: 0; min-height: 100vh; display: grid; place-items: center; }
main { width: min(20rem, 88vw); text-align: center; }
h1 { font-size: 1.4rem; }
button { font: inherit; font-weight: 600; width: 100%; padding: .8rem; border: 0;
  border-radius: 2rem; color: white; background: #15703a; cursor: pointer; }
button.live { background: #b3261e; }
#state { min-height: 2.8em; }
label { display: grid; grid-template-columns: 6rem 1fr; align-items: center; text-align: left; }
meter { width: 100%; height: 1.4rem; }
`;

const SCRIPT = `
const [button, state, you, them, audio] = ["call", "state", "you", "them", "audio"]
  .map((id) => document.getElementById(id));
const FLOOR_DB = -60;
const STATES = { connecting: "Connecting…", connected: "Connected", disconnected: "Signal lost…" };
let call = null;

function showLevel(meter, stream, { context }) {
  const analyser = new AnalyserNode(context);
  const samples = new Float32Array(analyser.fftSize);
  context.createMediaStreamSource(stream).connect(analyser);
  const timer = setInterval(() => {
    analyser.getFloatTimeDomainData(samples);
    const power = samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length;
    const level = Math.max(0, 1 - 10 * Math.log10(power) / FLOOR_DB, meter.value - 0.08);
    meter.value = context.state === "closed" ? 0 : level;
    if (context.state === "closed") clearInterval(timer);
  }, 50);
}

async function dial(mine) {
  const { connection } = mine;
  if (!navigator.mediaDevices) throw new Error("a microphone needs https, or 127.0.0.1.");
  const stream = mine.stream = await navigator.mediaDevices.getUserMedia({ audio: true });
  if (call !== mine) return;
  showLevel(you, stream, mine);
  const sender = connection.addTrack(stream.getAudioTracks()[0], stream);
  connection.ontrack = ({ track }) =>
    showLevel(them, audio.srcObject = new MediaStream([track]), mine);
  connection.onconnectionstatechange = () => {
    if (connection.connectionState === "failed") end(mine, "The connection is lost.");
    else state.textContent = STATES[connection.connectionState] ?? state.textContent;
  };
  await connection.setLocalDescription();
  sender.transport.onstatechange = ({ target }) => target.state === "closed" && end(mine);
  const response = await fetch(location.href, {
    method: "POST",
    headers: { "content-type": "application/sdp" },
    body: connection.localDescription.sdp,
  });
  const sdp = await response.text();
  if (!response.ok) throw new Error(sdp);
  mine.url = response.headers.get("location");
  await connection.setRemoteDescription({ type: "answer", sdp });
}

function end(mine, reason = "The call has ended.") {
  mine.stream?.getTracks().forEach((track) => track.stop());
  if (mine.url) fetch(mine.url, { method: "DELETE", keepalive: true }).catch(() => {});
  mine.url = null;
  if (call !== mine) return;
  call = null;
  mine.connection.close();
  mine.context.close();
  state.textContent = reason;
  button.textContent = "Call";
  button.className = "";
}

button.onclick = () => {
  if (call) return end(call);
  const mine = call = { connection: new RTCPeerConnection(), context: new AudioContext() };
  state.textContent = STATES.connecting;
  button.textContent = "Hang up";
  button.className = "live";
  dial(mine).then(
    () => call === mine || end(mine),
    (error) => end(mine, "Cannot call: " + error.message),
  );
};
addEventListener("pagehide", () => call && end(call));
`;

/** The token is in the URL, so the page must not be cached, framed or named as a referrer. */
export function pageResponse(): Response {
  const nonce = crypto.randomUUID();
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>audiopipe</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
<main>
  <h1>audiopipe</h1>
  <button id="call">Call</button>
  <p id="state" role="status">Not connected</p>
  <label>You <meter id="you"></meter></label>
  <label>Other side <meter id="them"></meter></label>
  <audio id="audio" autoplay></audio>
</main>
<script type="module" nonce="${nonce}">${SCRIPT}</script>
</html>
`;
  const policy = `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; ` +
    "connect-src 'self'; img-src data:; frame-ancestors 'none'";
  return new Response(html, {
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": policy,
      "cache-control": "no-store",
      "referrer-policy": "no-referrer",
    },
  });
}

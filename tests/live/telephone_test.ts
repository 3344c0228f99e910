import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { receiveRtp, RtpMixer } from "../../src/live/mod.ts";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { succeed } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import { amplitude, until } from "./signals.ts";

const host = "127.0.0.1";

for (const law of ["mulaw", "alaw"]) {
  Deno.test(`we record G.711 ${law} from ffmpeg, with nothing to set`, async () => {
    await using receiver = await receiveRtp(`rtp://${host}:0`, { output: "mix", channels: 1 });
    const url = `rtp://${host}:${receiver.port}?rtcpport=${receiver.port}&localaddr=${host}`;
    const args = `-nostdin -re -f lavfi -i sine=f=400:r=8000:d=0.6 -c:a pcm_${law} -f rtp ${url}`;
    await succeed("ffmpeg", args.split(" "));
    await receiver.close();
    const samples = new Float32Array((await readAll(receiver.readable)).buffer);
    // ffmpeg's sine has an eighth of full scale.
    assert(Math.abs(amplitude(samples.subarray(0, 600 * 48), 400) - 0.125) < 0.004);
    const { lost, ignored, concealed, retimed } = receiver.stats;
    assert.deepEqual([lost, ignored, concealed, retimed], [0, 0, 0, 0]);
  });
}

Deno.test("keys from GStreamer's rtpdtmfsrc are told once each, and are no loss", async () => {
  const keys = [];
  using mixer = await RtpMixer.create({ onKeyPress: (press) => keys.push(press) });
  const socket = await bindUdp({ host, port: 0 });
  await using _ = { [Symbol.asyncDispose]: () => closeUdp(socket) };
  socket.on("message", (datagram) => mixer.push(datagram, performance.now()));
  const pipeline = `rtpdtmfmux name=mux
    ! udpsink async=false bind-address=${host} host=${host} port=${socket.address().port}
    audiotestsrc is-live=true samplesperbuffer=160 ! audio/x-raw,rate=8000,channels=1 ! mulawenc
    ! rtppcmupay ! application/x-rtp,media=audio,clock-rate=8000,encoding-name=PCMU ! mux.sink_0
    rtpdtmfsrc pt=101 packet-redundancy=3 ! mux.priority_sink_0`;
  const script = fileURLToPath(new URL("../rtp/gstreamer_keys.ts", import.meta.url));
  await succeed(Deno.execPath(), ["run", "--allow-ffi", script, pipeline, "1", "1", "11"]);
  await until(() => keys.length >= 3);
  assert.deepEqual(keys.map(({ key }) => key), ["1", "1", "#"]);
  assert(keys.every(({ duration }) => duration >= 100 && duration < 1000), JSON.stringify(keys));
  const { received, lost, speakers } = mixer.stats;
  assert.deepEqual([received > 10, lost, speakers.map(({ ssrc }) => ssrc)], [true, 0, [
    keys[0].ssrc,
  ]]);
});

// file → converter → encoder → framing → socket → decoder → device, broken at every place.
// Nothing here is closed by hand, so each stage has to free what it holds by itself.
import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import {
  LengthPrefixDecoderStream,
  LengthPrefixEncoderStream,
  openAudio,
  openOutput,
  OpusDecoderStream,
  OpusEncoderStream,
  PcmConverterStream,
} from "../../mod.ts";
import { toneFile } from "../cli/support.ts";
import { tempDir } from "../support/process.ts";
import { pause, S16, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { concat } from "../support/streams.ts";
import { allCases, allFreed, BREAKS, FAULT, outcome } from "./support.ts";
import { TRANSPORTS } from "./transports.ts";

const SENDING = ["file", "converter", "encoder", "framing"];
const RECEIVING = ["socket", "deframing", "decoder"];

/** An hour of MP3, so that a chain that is not stopped does not end by itself. */
async function longFile(dir) {
  const bare = ["-write_xing", "0", "-id3v2_version", "0"];
  const second = await Deno.readFile(await toneFile(`${dir.path}/a.mp3`, [440], 1, 16000, bare));
  await Deno.writeFile(`${dir.path}/long.mp3`, concat(Array(3600).fill(second)));
  return `${dir.path}/long.mp3`;
}

/** 20 ms of each chunk in about real time, or the sender would be done before anything is struck. */
const paced = () =>
  new TransformStream({
    async transform(chunk, controller) {
      controller.enqueue(chunk.slice(0, 640));
      await pause(15);
    },
  });

/** `breaks` has what to do to the stream that leaves a stage, once the device sounds. */
async function startChain(path, transport, mode, breaks = {}) {
  const [fileStop, deviceStop] = [new AbortController(), new AbortController()];
  const file = await openAudio(path, { signal: fileStop.signal });
  const output = await openOutput({ format: S16, latency: 60, mode, signal: deviceStop.signal });
  const link = await TRANSPORTS[transport]();
  const sounding = () => output.playedFrames > 0;
  const after = (stage, stream) => breaks[stage]?.(stream, sounding) ?? stream;
  const through = (stream, stages) =>
    Object.entries(stages).reduce((from, [name, to]) => after(name, from.pipeThrough(to)), stream);

  const sent = through(after("file", file.readable).pipeThrough(paced()), {
    converter: new PcmConverterStream(file.format, S16),
    encoder: new OpusEncoderStream(S16, { complexity: 0 }),
    framing: new LengthPrefixEncoderStream(),
  }).pipeTo(link.writable);
  const heard = through(after("socket", link.readable), {
    deframing: new LengthPrefixDecoderStream(),
    decoder: new OpusDecoderStream(S16),
  }).pipeTo(output.writable);
  const ends = Promise.all([outcome(sent, "the sender"), outcome(heard, "the receiver")]);
  return { file, fileStop, link, output, deviceStop, sounding, ends };
}

/** A sender that aborts closes its socket, which its peer sees as an end or as a broken connection. */
const AFTER_ABORT = /^(done|network|ECONNRESET)$/;

/** Each with what the sender and the receiver must end in. A peer's end depends on the transport. */
const STRIKES = {
  "the file's signal": [({ fileStop }) => fileStop.abort(FAULT), /injected/, AFTER_ABORT],
  "closing the file": [({ file }) => file.close(), /closed/, AFTER_ABORT],
  "a reset": [({ link }) => link.reset(), /network|RESET|PIPE/, /network|RESET/],
  "the device's signal": [({ deviceStop }) => deviceStop.abort(FAULT), /^(?!done)/, /injected/],
  "closing the device": [({ output }) => output.close(), /^(?!done)/, /closed/],
};

for (const [transport, mode] of [["tcp", "queue"], ["ws", "callback"]]) {
  Deno.test(`${transport}, ${mode}: a chain that is broken anywhere ends, and frees all`, async (t) => {
    await using server = await startSoundServer();
    using dir = tempDir();
    // Without a listener the server dozes off between the steps.
    const [path, ear] = await Promise.all([longFile(dir), server.listen()]);

    for (const [kind, strike] of Object.entries(BREAKS)) {
      await t.step(`${kind} after each stage`, async () => {
        await allCases([...SENDING, ...RECEIVING], async (stage) => {
          const chain = await startChain(path, transport, mode, { [stage]: strike });
          const [sender, receiver] = await chain.ends;
          assert(chain.sounding());
          const struck = SENDING.includes(stage) ? sender : receiver;
          assert.equal(struck, kind === "cancel" ? "done" : "injected");
          if (RECEIVING.includes(stage)) assert.notEqual(sender, "done");
        });
        await allFreed(dir.path);
      });
    }

    await t.step("from outside", async () => {
      await allCases(Object.keys(STRIKES), async (name) => {
        const [strike, ...expected] = STRIKES[name];
        const chain = await startChain(path, transport, mode);
        await until(chain.sounding);
        await strike(chain);
        (await chain.ends).forEach((end, side) => assert.match(end, expected[side]));
      });
      await allFreed(dir.path);
    });

    await ear.stop();
    await t.step("a killed sound server", async () => {
      const chain = await startChain(path, transport, mode);
      await until(chain.sounding);
      assert(openHandles() >= 3, "an encoder, a decoder and a device are counted");
      await server.kill();
      const [sender, receiver] = await chain.ends;
      assert.notEqual(sender, "done");
      assert.equal(receiver, "device-lost");
      await allFreed(dir.path);
    });
  });
}

/**
 * A user's program, which the tests copy out of the checkout. It needs all that a package could
 * lose on the way: each kind of Worker, the kernels, and each embedded codec.
 */
import { openAudio, openRenderer, opusInfo, play, saveAudio } from "@audiopipe/audiopipe";
import { playPackets, receiveRtp, sendRtp } from "@audiopipe/audiopipe/live";

const [folder] = Deno.args;

// A 44.1 kHz MP3 is resampled on its way into Opus.
await using mp3 = await openAudio(`${folder}/tone.mp3`);
await saveAudio(`${folder}/tone.opus`, mp3.readable, { format: mp3.format });

await using vorbis = await openAudio(`${folder}/tone.ogg`, { as: { sampleRate: 48000 } });
await saveAudio(`${folder}/tone.flac`, vorbis.readable, { format: vorbis.format });
await using flac = await openAudio(`${folder}/tone.flac`);
await saveAudio(`${folder}/from_flac.wav`, flac.readable, { format: flac.format });

await using receiver = await receiveRtp("rtp://127.0.0.1:0", { output: "mix" });
const { format, readable, port } = receiver;
const saved = saveAudio(`${folder}/received.wav`, readable, { format });
await using sender = await sendRtp(
  `rtp://127.0.0.1:${port}`,
  await openAudio(`${folder}/tone.opus`),
);
await sender.finished;
while (receiver.stats.received < sender.stats.sent) await new Promise((go) => setTimeout(go, 10));
await receiver.close();
await saved;

const rendering = Promise.withResolvers<unknown>();
const synth = import.meta.resolve("./synth.ts");
const renderer = await openRenderer(synth, { onMessage: rendering.resolve });
const renderedRate = await rendering.promise;
await renderer.close();

await using stored = await openAudio(`${folder}/tone.opus`);
const packets = await playPackets(stored.packets!, { delivery: "lossless" });
await packets.finished;

// Last, because SDL's disk driver keeps only what the last device played.
await play(`${folder}/tone.opus`, { mode: "callback", latency: 200 });

console.log(JSON.stringify({
  backend: (await opusInfo()).backend,
  renderedRate,
  playedPackets: packets.stats.received,
}));

/**
 * A program, or the command's arguments, for each row of the manual's table of permissions. The
 * table's words in capitals stand for the same things here. Standard input is an MP3, and so is
 * what the server on PORT sends.
 */

export const PRELUDE = `
import * as audio from "@audiopipe/audiopipe";
import * as live from "@audiopipe/audiopipe/live";
import { MessageHandler } from "@audiopipe/audiopipe/message";
import { duplexPair } from "@audiopipe/audiopipe/pipe";
import { VirtualProvider } from "@audiopipe/audiopipe/testing";
import { VoiceProcessor } from "@audiopipe/audiopipe/voice";
import * as webrtc from "@audiopipe/audiopipe/webrtc";
import assert from "node:assert/strict";

addEventListener("unhandledrejection", ({ reason }) => console.error("code:", reason.code));
addEventListener("error", ({ error }) => console.error("code:", error.code));

const format = { sampleRate: 48000, channels: 1, sampleFormat: "s16" };
const pcm = () => ReadableStream.from([new Int16Array(2400).fill(1000)]);
const bytes = (stream) => new Response(stream).bytes();
const play = (source, options) => audio.play(source, { raw: format, ...options });
const hear = async (receiver) => {
  while (receiver.stats.received === 0) await new Promise((go) => setTimeout(go, 5));
};
`;

/** The server on PORT is no WHEP server, so the offer is answered in place of `fetch`. */
const callOverWebRtc = (options) => `
  let session;
  globalThis.fetch = async (url, init) => {
    const answered = await webrtc.answerRequest(new Request(url, init), ${options});
    session ??= answered.session;
    return answered.response;
  };
  await using listener = await webrtc.receiveWhep("http://HOST", { output: "mix" });
  await Promise.race([hear(listener), session.finished]);
  await session.close();`;

export const FEATURES = {
  "Pipes and messages": `
    const [a, b] = duplexPair().map((end) => new MessageHandler(end));
    await a.write(Uint8Array.of(7));
    assert.deepEqual([...await b.read()], [7]);`,

  "Converting PCM": `
    const converter = new audio.PcmConverterStream(format, { ...format, sampleRate: 16000 });
    assert.equal((await bytes(pcm().pipeThrough(converter))).length, 1600);`,

  "WAV, MP3 and embedded Opus, in memory or in streams": `
    await using mp3 = await audio.openAudio(Deno.stdin.readable);
    const ogg = mp3.readable.pipeThrough(new audio.OggOpusEncoderStream(mp3.format));
    await using opus = await audio.openAudio(await bytes(ogg));
    const wav = opus.readable.pipeThrough(new audio.WavEncoderStream(opus.format));
    await using file = await audio.openAudio(wav, { as: format });
    assert.equal((await bytes(file.readable)).length, 9600);`,

  "Voice processing": `
    const all = { echoCancellation: true, noiseSuppression: true, autoGainControl: true };
    using voice = await VoiceProcessor.create({ sampleRate: 48000, ...all });
    const block = Float32Array.from({ length: 4800 }, () => Math.random() - 0.5);
    voice.process(block, null, block);
    assert(block[0] === 0 && block.at(-1) !== 0);`,

  "The virtual sound card": `
    await using provider = new VirtualProvider({ format });
    await play(new Uint8Array(new Int16Array(2400).fill(1000).buffer), { provider });
    assert(new Int16Array(provider.played.buffer).includes(1000));`,

  "The system's libopus": `
    const { backend, advice } = await audio.opusInfo();
    assert.equal(backend, "system", "Opus fell back: " + advice);
    assert((await bytes(pcm().pipeThrough(new audio.OpusEncoderStream(format)))).length > 0);`,

  "Reading a file": `
    await using file = await audio.openAudio("FILE", { as: format });
    assert.equal((await bytes(file.readable)).length, 9600);`,

  "Reading a URL": `
    await using file = await audio.openAudio("http://HOST:PORT/tone.mp3", { as: format });
    assert.equal((await bytes(file.readable)).length, 9600);`,

  "Saving a file": `await audio.saveAudio("FOLDER/saved.opus", pcm(), { format });`,

  "Speaker and microphone": `
    await play(new Uint8Array(4800));
    await using input = await audio.openInput({ echoCancellation: true, noiseSuppression: true });
    assert((await input.readable.getReader().read()).value.length > 0);`,

  "Recording to a file": `
    const { frames } = await audio.record("FOLDER/memo.wav", { format, duration: 50 });
    assert.equal(frames, 2400);`,

  "Callback mode": `await play(new Uint8Array(4800), { mode: "callback" });`,

  "`openPlayer`": `
    await using player = await audio.openPlayer({ onError: (error) => reportError(error) });
    const track = player.enqueue("FILE");
    await player.drained();
    assert(track.duration > 0);`,

  "`openSounds`": `
    await using sounds = await audio.openSounds();
    await (await sounds.stream(new Uint8Array(4800), { raw: format })).play().finished;`,

  "A renderer": `
    const { promise, resolve } = Promise.withResolvers();
    await using renderer = await audio.openRenderer("file://MODULE", { onMessage: resolve });
    await Promise.race([promise, renderer.finished]);`,

  "`playPackets`": `
    const packets = pcm().pipeThrough(new audio.OpusEncoderStream(format));
    await using session = await live.playPackets(packets, { delivery: "live" });
    await session.finished;
    assert(session.stats.received > 0);`,

  "`playLivePcm`": `
    await using session = await live.playLivePcm(pcm(), { format });
    await session.finished;
    assert(session.stats.received > 0);`,

  "`recordPackets`": `
    const packets = ReadableStream.from([Uint8Array.of(0xf8, 0xff, 0xfe)]);
    assert.equal((await live.recordPackets("FOLDER/packets.opus", packets)).received, 1);`,

  "RTP, from and to streams": `
    await using receiver = await live.receiveRtp("rtp://HOST:0", { output: "mix" });
    await using sender = await live.sendRtp("rtp://HOST:" + receiver.port, { format, readable: pcm() });
    await hear(receiver);`,

  "RTP, from and to devices": `
    await using receiver = await live.receiveRtp("rtp://HOST:0");
    await using sender = await live.sendRtp("rtp://HOST:" + receiver.port, "mic");
    await hear(receiver);`,

  "`call`, with echo cancellation": `
    await using receiver = await live.receiveRtp("rtp://HOST:0", { output: "mix" });
    await using caller = await live.call("rtp://HOST:" + receiver.port);
    await hear(receiver);`,

  "SRTP, from and to streams": `
    const key = live.createSrtpKey();
    await using receiver = await live.receiveRtp("srtp://HOST:0", { key, output: "mix" });
    const source = { format, readable: pcm() };
    await using sender = await live.sendRtp("srtp://HOST:" + receiver.port, source, { key });
    await hear(receiver);`,

  "WebRTC, from and to streams": callOverWebRtc("{}"),

  "WebRTC, from and to devices": callOverWebRtc("{ devices: true, echoCancellation: false }"),

  "`audiopipe convert`": ["convert", "FILE", "FOLDER/converted.opus"],

  "`audiopipe info`, through ffmpeg": ["info", "FILE"],

  "`audiopipe play`": ["play", "FILE"],
};

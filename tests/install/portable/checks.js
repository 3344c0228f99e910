/**
 * What a user's program does in Node or in a page. Each function reports what it saw, as JSON, and
 * `../portable.ts` judges that. It uses nothing that Node 20 or a page lacks.
 */
import * as audio from "@audiopipe/audiopipe";
import * as live from "@audiopipe/audiopipe/live";
import * as message from "@audiopipe/audiopipe/message";
import * as pipe from "@audiopipe/audiopipe/pipe";
import * as testing from "@audiopipe/audiopipe/testing";
import { VoiceProcessor } from "@audiopipe/audiopipe/voice";
import "@audiopipe/audiopipe/cli";

const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "s16" };
const CD = { sampleRate: 44100, channels: 2, sampleFormat: "s16" };

const tone = (frames) =>
  Int16Array.from({ length: frames }, (_, i) => 12000 * Math.sin(2 * Math.PI * i / 48));
const nextTurn = () => new Promise((resolve) => setTimeout(resolve, 20));
const join = async (chunks) => new Uint8Array(await new Blob(chunks).arrayBuffer());
const samplesOf = async (chunks) => [...new Int16Array((await join(chunks)).buffer)];

/** Gives the chunks one at a time, and then closes, or fails with `error`. */
function streamOf(chunks, error) {
  const left = [...chunks];
  return new ReadableStream({
    pull(controller) {
      if (left.length > 0) controller.enqueue(left.shift());
      else if (error) controller.error(error);
      else controller.close();
    },
  }, { highWaterMark: 0 });
}

async function chunksOf(stream, chunks = []) {
  for await (const chunk of stream) chunks.push(chunk);
  return chunks;
}

const through = (chunks, stream) => chunksOf(streamOf(chunks).pipeThrough(stream));

async function failureOf(work) {
  try {
    await work();
    return null;
  } catch (error) {
    return error instanceof audio.AudioError ? `${error}` : `untyped ${error}`;
  }
}

/** Every stream class, with input for it. */
async function streamCases(load) {
  const pcm = [tone(3000), tone(3000)];
  const packets = await through(pcm, new audio.OpusEncoderStream(MONO));
  const framed = await through(packets, new audio.LengthPrefixEncoderStream());
  return [
    ["OpusEncoderStream", [CD], pcm],
    ["OpusDecoderStream", [CD], packets],
    ["LengthPrefixEncoderStream", [], packets],
    ["LengthPrefixDecoderStream", [], framed],
    ["Mp3DecoderStream", [CD], [await load("tone.mp3")]],
    ["WavEncoderStream", [CD], pcm],
    ["FlacEncoderStream", [CD], pcm],
    ["OggOpusEncoderStream", [CD], pcm],
    ["OggOpusWriterStream", [{ channels: 1 }], packets],
    ["PcmConverterStream", [CD, MONO], pcm],
  ];
}

const CHECKS = {
  async opus() {
    const packets = await through([tone(28800)], new audio.OpusEncoderStream(MONO));
    const pcm = await through(packets, new audio.OpusDecoderStream(MONO));
    const ogg = await through([tone(28800)], new audio.OggOpusEncoderStream(MONO));
    const { backend } = await audio.opusInfo();
    return { backend, samples: await samplesOf(pcm), ogg: [...await join(ogg)] };
  },

  /** One second in packets of 20 ms, of which number 25 is lost and number 10 comes twice. */
  async jitter() {
    const packets = await through([tone(48000)], new audio.OpusEncoderStream(MONO));
    const decoder = await audio.OpusDecoder.create({ format: { ...MONO, sampleFormat: "f32" } });
    const buffer = new live.JitterBuffer(decoder);
    const period = new Float32Array(960);
    const samples = [];
    for (const [sequence, packet] of packets.slice(0, 50).entries()) {
      if (sequence !== 25) buffer.push(packet, sequence * 20, { sequence });
      if (sequence === 10) buffer.push(packet, sequence * 20, { sequence });
      buffer.pull(period);
      samples.push(...period.map((sample) => Math.round(sample * 32768)));
    }
    decoder.close();
    return { stats: buffer.stats, samples };
  },

  async rtpMixer() {
    const packets = await through([tone(28800)], new audio.OpusEncoderStream(MONO));
    const mixer = await live.RtpMixer.create({ channels: 1 });
    const period = new Float32Array(960);
    const samples = [];
    for (const [i, packet] of packets.entries()) {
      const header = [0x80, 111, 0, i, 0, 0, i * 960 >> 8, i * 960, 0, 0, 0, 7];
      mixer.push(Uint8Array.of(...header, ...packet), i * 20);
      mixer.pull(period);
      samples.push(...period.map((sample) => Math.round(sample * 32768)));
    }
    mixer.close();
    return samples;
  },

  async files(load, base) {
    const sources = {
      "tone.mp3": (bytes) => streamOf([bytes]),
      "tone.opus": (bytes) => new Blob([bytes]),
      "tone.webm": (bytes) => new Response(bytes),
      "tone.wav": (bytes) => bytes,
      "tone.flac": (bytes) => bytes,
      "tone.ogg": (bytes) => bytes,
      "cover.mp3": () => `${base}cover.mp3`,
    };
    const decoded = {};
    for (const [name, wrap] of Object.entries(sources)) {
      const file = await audio.openAudio(wrap(await load(name)), { as: MONO });
      decoded[name] = await samplesOf(await chunksOf(file.readable));
    }
    return decoded;
  },

  /** Saves an MP3 that has a title and a cover as a WAV. */
  async tags(load) {
    const { readable, format, tags } = await audio.openAudio(await load("cover.mp3"));
    const chunks = [];
    const target = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
    await audio.saveAudio(target, readable, { type: "wav", format, tags });
    return [...await join(chunks)];
  },

  /** The output is larger than the converter's scratch memory. */
  async largeChunk() {
    const converter = new audio.PcmConverterStream(MONO, { ...MONO, sampleRate: 96000 });
    return (await join(await through([tone(96000)], converter))).length;
  },

  /** The power of half a second of hiss, and of its echo, before and after. */
  async voice() {
    const played = Float32Array.from({ length: 8000 }, () => (Math.random() - 0.5) / 10);
    const heard = played.map((_, i) => played[i - 320] ?? 0);
    const power = (samples) => samples.slice(4000).reduce((sum, sample) => sum + sample ** 2, 0);
    const powers = { before: power(heard) };
    for (const option of ["echoCancellation", "noiseSuppression"]) {
      const voice = await VoiceProcessor.create({ sampleRate: 16000, [option]: true });
      const out = new Float32Array(heard.length);
      voice.process(heard, played, out);
      powers[option] = power(out);
    }
    return powers;
  },

  async messages() {
    const formatter = message.jsonFormatter();
    const wire = new TransformStream();
    const sender = new message.MessageHandler(wire.writable, { formatter });
    const buffered = wire.readable.pipeThrough(pipe.toStreams(new pipe.Pipe()));
    const receiver = new message.MessageHandler(buffered, { formatter });
    const [received] = await Promise.all([receiver.read(), sender.write({ note: "♪" })]);
    const broken = pipe.pipeReader({ read: () => Promise.reject(new RangeError("mine")) });
    return {
      received,
      ownError: await failureOf(() => broken.read()),
      noSource: await failureOf(() => pipe.pipeReader({})),
    };
  },

  /** The bytes that each stream gives when its source closes, and when it fails at that point. */
  async wholeBeforeError(load) {
    const results = {};
    for (const [name, args, input] of await streamCases(load)) {
      const Stream = audio[name];
      const whole = (await join(await through(input, new Stream(...args)))).length;
      const stream = new Stream(...args);
      const output = streamOf(input, new Error("cut off")).pipeThrough(stream);
      // The reader is slow, so that the error is there while chunks are still queued.
      const chunks = [];
      const error = await failureOf(async () => {
        for await (const chunk of output) {
          if (chunks.push(chunk) < 4) await nextTurn();
        }
      });
      const beforeError = (await join(chunks)).length;
      results[name] = { whole, beforeError, error, real: stream instanceof TransformStream };
    }
    return results;
  },

  async streamEnds() {
    const chunks = [];
    const cut = streamOf([Uint8Array.of(1, 0, 2, 0, 3)])
      .pipeThrough(new audio.PcmConverterStream(MONO, MONO));
    const truncated = await failureOf(() => chunksOf(cut, chunks));

    const writer = new audio.LengthPrefixEncoderStream().writable.getWriter();
    await writer.write(Uint8Array.of(1));
    const waiting = writer.write(Uint8Array.of(2)).catch(() => {}).then(() => "settled");
    const heldBack = await Promise.race([waiting, nextTurn().then(() => "waits")]);
    await writer.abort(new Error("enough"));

    const moved = new audio.LengthPrefixEncoderStream();
    const transfer = await failureOf(() => structuredClone(moved, { transfer: [moved] }));
    return {
      samples: await samplesOf(chunks),
      truncated,
      heldBack,
      onAbort: await waiting,
      transfer,
    };
  },

  async refusals() {
    const pcm = () => streamOf([tone(480)]);
    const rtp = "rtp://127.0.0.1:5004";
    const calls = {
      openAudio: () => audio.openAudio("tone.wav"),
      openAudioUrl: () => audio.openAudio("file:///tone.wav"),
      saveAudio: () => audio.saveAudio("saved.wav", pcm(), { format: MONO }),
      saveAudioUrl: () => audio.saveAudio("file:///saved.wav", pcm(), { format: MONO }),
      play: () => audio.play(new Uint8Array(960), { raw: MONO }),
      record: () => audio.record(new WritableStream(), { type: "wav" }),
      openOutput: () => audio.openOutput({ format: MONO }),
      openOutputByName: () => audio.openOutput({ encoding: "opus", provider: "sdl2" }),
      openInput: () => audio.openInput(),
      openRenderer: () => audio.openRenderer("data:text/javascript,"),
      listDevices: () => audio.listDevices(),
      priorityInfo: () => audio.priorityInfo(),
      playPackets: () => live.playPackets(streamOf([]), { delivery: "live" }),
      playPacketsLosslessly: () => live.playPackets(streamOf([]), { delivery: "lossless" }),
      sendRtp: () => live.sendRtp(rtp, { format: MONO, readable: pcm() }),
      receiveRtp: () => live.receiveRtp(rtp, { output: "mix" }),
      VirtualProvider: () => new testing.VirtualProvider(),
    };
    const errors = {};
    for (const [name, call] of Object.entries(calls)) errors[name] = await failureOf(call);
    return { errors, providers: audio.providerInfo() };
  },
};

/** `base` is the URL under which the input files are served. */
export async function runChecks(base) {
  const load = async (name) => new Uint8Array(await (await fetch(base + name)).arrayBuffer());
  const report = {};
  for (const [name, check] of Object.entries(CHECKS)) {
    report[name] = await check(load, base).then(
      (result) => ({ result }),
      (error) => ({ error: `${error?.stack ?? error}` }),
    );
  }
  return report;
}

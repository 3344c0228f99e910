/**
 * Four seconds of 48 kHz stereo music (a synthetic chord where the test data is absent) are coded
 * at 96 kb/s and libopus's default complexity, and each time is for one packet. A stream is made
 * anew for each run, written a packet's worth at a time and read by a loop that does nothing;
 * unlike the low level it gives every chunk a buffer of its own. `@evan/opus` and `opusscript` bring
 * their own builds of libopus, and `prism-media` runs on `opusscript`. The x86-64 Linux build in
 * `@evan/opus` has more of its arithmetic vectorised than Debian's, so the rows against a bare call
 * to the system's library tell our share of the difference from the library's.
 */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import type { Transform } from "node:stream";
import { openOpus } from "../ffi/opus.ts";
import { switchOpus } from "../src/codec/opus/backend.ts";
import { Ctl } from "../src/codec/opus/codec.ts";
import {
  OpusDecoder,
  OpusDecoderStream,
  OpusEncoder,
  OpusEncoderStream,
} from "../src/codec/opus/mod.ts";
import { APPLICATIONS } from "../src/codec/opus/settings.ts";
import { dataPath, hasData } from "../tests/support/data.ts";
import { allocatedBytes, measure, race } from "./harness.ts";

const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
const bitrate = 96000;
const BYTES = 4 * 48000 * 4;

// These have no types, or none that fit Deno's.
const untyped = (specifier: string) => import(specifier);
const evanNative = await untyped("npm:@evan/opus@1.0.3/node/index.mjs");
const evanWasm = await untyped("npm:@evan/opus@1.0.3/wasm/index.mjs");
const { default: OpusScript } = await untyped("npm:opusscript@0.1.1");
const { default: prism } = await untyped("npm:prism-media@1.3.5");

interface Peer {
  encode(pcm: Buffer<ArrayBuffer>): unknown;
  decode(packet: Buffer<ArrayBuffer>): unknown;
}

function evanPeer({ Encoder, Decoder }: typeof evanNative): Peer {
  const options = { channels: 2, sample_rate: 48000, application: "audio" };
  const [encoder, decoder] = [new Encoder(options), new Decoder(options)];
  encoder.ctl(Ctl.setBitrate, bitrate);
  return { encode: (pcm) => encoder.encode(pcm), decode: (packet) => decoder.decode(packet) };
}

/** The system's libopus with nothing of ours around the call, which is the most that we can reach. */
function barePeer(): Peer {
  const { symbols, ctl } = openOpus();
  const encoder = new Uint8Array(symbols.opus_encoder_get_size(2));
  const decoder = new Uint8Array(symbols.opus_decoder_get_size(2));
  symbols.opus_encoder_init(encoder, 48000, 2, APPLICATIONS.audio);
  symbols.opus_decoder_init(decoder, 48000, 2);
  ctl("encoder", encoder, Ctl.setBitrate, bitrate);
  const output = new Uint8Array(3840);
  return {
    encode: (pcm) => symbols.opus_encode(encoder, pcm, 960, output, output.length),
    decode: (packet) => symbols.opus_decode(decoder, packet, packet.length, output, 960, 0),
  };
}

function opusScriptPeer(): Peer {
  const codec = new OpusScript(48000, 2, OpusScript.Application.AUDIO);
  codec.setBitrate(bitrate);
  return { encode: (pcm) => codec.encode(pcm, 960), decode: (packet) => codec.decode(packet) };
}

function music(): Buffer<ArrayBuffer> {
  // Any stretch of the file's 16-bit stereo will do, and its 44.1 kHz merely plays a little high.
  if (hasData) {
    return Buffer.from(Deno.readFileSync(dataPath("wav/rodio-music.wav")).slice(-BYTES).buffer);
  }
  const chord = (t: number) => 6000 * (Math.sin(t / 29) + Math.sin(t / 23) + Math.sin(t * t / 1e7));
  return Buffer.from(Int16Array.from({ length: BYTES / 2 }, (_, i) => chord(i)).buffer);
}

/** Our low level, with the input of each direction and a loop over it. */
async function lowLevel(backend: string, frameDuration: number) {
  await switchOpus(backend);
  const encoder = await OpusEncoder.create({ format, bitrate, frameDuration });
  const decoder = await OpusDecoder.create({ format });
  const [whole, size] = [music(), encoder.packetFrames * 4];
  const frames = Array.from(
    { length: BYTES / size },
    (_, i) => whole.subarray(i * size, (i + 1) * size),
  );
  const [room, pcm] = [new Uint8Array(encoder.maxPacketBytes), new Uint8Array(size)];
  const packets = frames.map((frame) => Buffer.from(room.subarray(0, encoder.encode(frame, room))));
  return {
    per: frames.length,
    input: { encode: frames, decode: packets },
    encode: () => frames.forEach((frame) => encoder.encode(frame, room)),
    decode: () => packets.forEach((packet) => decoder.decode(packet, pcm)),
  };
}

const embedded = await lowLevel("embedded", 20);
const short = await lowLevel("system", 2.5);
const system = await lowLevel("system", 20);

async function runStream(way: "encode" | "decode", frameDuration: number, chunks: Buffer[]) {
  const { readable, writable } = way === "encode"
    ? new OpusEncoderStream(format, { bitrate, frameDuration })
    : new OpusDecoderStream(format);
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  for (const chunk of chunks) {
    writer.write(chunk);
    await reader.read();
  }
  await reader.cancel();
}

async function runPrism(way: "encode" | "decode", chunks: Buffer[]): Promise<void> {
  const Stream = way === "encode" ? prism.opus.Encoder : prism.opus.Decoder;
  const stream: Transform & { setBitrate(bits: number): void } = new Stream({
    rate: 48000,
    channels: 2,
    frameSize: 960,
  });
  if (way === "encode") stream.setBitrate(bitrate);
  stream.resume();
  for (const chunk of chunks) if (!stream.write(chunk)) await once(stream, "drain");
  await once(stream.end(), "end");
}

for (const way of ["encode", "decode"] as const) {
  for (
    const [work, ours, baseline, peer, target] of [
      ["low level", system, "`@evan/opus` native", evanPeer(evanNative), { atMost: 1.05 }],
      ["low level, on the same library", system, "a bare FFI call", barePeer(), { atMost: 1.05 }],
      ["low level, against wasm", system, "`opusscript`", opusScriptPeer(), undefined],
      ["low level, embedded", embedded, "`@evan/opus` wasm", evanPeer(evanWasm), undefined],
    ] as const
  ) {
    const theirs = () => ours.input[way].forEach((chunk) => peer[way](chunk));
    race({
      work: `Opus ${way}, ${work}`,
      baseline,
      target,
      ours: ours[way],
      theirs,
      per: ours.per,
    });
  }
  for (const [ms, low, atMost] of [[20, system, 1.1], [2.5, short, 1.3]] as const) {
    race({
      work: `Opus ${way}, stream, ${ms} ms frames`,
      baseline: "our low level",
      target: { atMost },
      ours: () => runStream(way, ms, low.input[way]),
      theirs: low[way],
      per: low.per,
    });
  }
  race({
    work: `Opus ${way}, stream, against a Node stream`,
    baseline: "`prism-media`",
    ours: () => runStream(way, 20, system.input[way]),
    theirs: () => runPrism(way, system.input[way]),
    per: system.per,
  });
}

measure("Opus allocation", () =>
  (["encode", "decode"] as const).map((way) => ({
    work: `Opus ${way}, low level, heap allocated for a packet`,
    unit: "bytes",
    ours: Math.max(0, allocatedBytes(short[way]) - allocatedBytes(() => {})) / short.per,
    baseline: "none",
    theirs: 0,
    // The smallest object takes 16 bytes.
    target: { atMostMore: 1 },
  })));

import assert from "node:assert/strict";
import { openHandles } from "../../../ffi/handles.ts";
import { switchOpus } from "../../../src/codec/opus/backend.ts";
import { OpusDecoderStream, OpusEncoderStream } from "../../../src/codec/opus/mod.ts";
import { readAll } from "../../support/streams.ts";

export const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "s16" };
export const STEREO = { sampleRate: 48000, channels: 2, sampleFormat: "s16" };
export const FLOAT = { sampleRate: 48000, channels: 1, sampleFormat: "f32" };
export const LOST = new Uint8Array(0);
/** A count of zero frames, which RFC 6716 forbids. */
export const CORRUPT = Uint8Array.of(0xff, 0x00, 0x01);

/** A test on one back end, which has to leave no codec open. */
export function testOn(backend, name, fn, test = Deno.test) {
  test(`${name} (${backend})`, async () => {
    assert.equal((await switchOpus(backend)).info().backend, backend);
    const before = openHandles();
    await fn(backend);
    assert.equal(openHandles(), before, "a codec was left open");
  });
}

export function testOnBoth(name, fn, test) {
  for (const backend of ["system", "embedded"]) testOn(backend, name, fn, test);
}

export const hasCode = (code, message) => ({ name: "AudioError", code, message });

/** Interleaved floats with one tone in each channel. */
export function tones(frequencies, frames, sampleRate = 48000) {
  const channels = frequencies.length;
  return Float32Array.from({ length: frames * channels }, (_, i) => {
    const time = Math.floor(i / channels) / sampleRate;
    return 0.3 * Math.sin(2 * Math.PI * frequencies[i % channels] * time);
  });
}

/** A vowel that jumps in pitch and loudness every 20 ms, so that concealment cannot guess it. */
export function speech(frames) {
  let phase = 0;
  return Float32Array.from({ length: frames }, (_, i) => {
    const step = Math.floor(i / 960);
    phase += 2 * Math.PI * (110 + (step * 37) % 90) / 48000;
    const voice = [1, 2, 3, 4, 5].reduce((sum, k) => sum + Math.sin(k * phase) / k, 0);
    return voice * (0.1 + 0.05 * (step * 3 % 4));
  });
}

/** From complexity 7 on, libopus hears that `speech` is no voice, and sends no FEC for it. */
export const WITH_FEC = { fec: true, application: "voip", complexity: 5 };

export const toS16 = (floats) => Int16Array.from(floats, (sample) => Math.round(sample * 32767));
export const floatsOf = (bytes) => new Float32Array(bytes.buffer, 0, bytes.length / 4);
export const rms = (samples) =>
  Math.sqrt(samples.reduce((sum, x) => sum + x * x, 0) / samples.length);

/** In dB, over the length of `wanted`. */
export function snr(wanted, got) {
  assert(got.length >= wanted.length, `${got.length} samples of ${wanted.length}`);
  return 20 * Math.log10(rms(wanted) / rms(Float64Array.from(wanted, (x, i) => x - got[i])));
}

/** Which of the candidate frequencies is the strongest in each channel. */
export function strongest(samples, channels, candidates, sampleRate = 48000) {
  return Array.from({ length: channels }, (_, channel) => {
    const levels = candidates.map((frequency) => {
      let [re, im] = [0, 0];
      for (let i = 0; i < samples.length / channels; i++) {
        const angle = 2 * Math.PI * frequency * i / sampleRate;
        re += samples[i * channels + channel] * Math.cos(angle);
        im += samples[i * channels + channel] * Math.sin(angle);
      }
      return Math.hypot(re, im);
    });
    return candidates[levels.indexOf(Math.max(...levels))];
  });
}

/** The packets of the whole frames in `samples`. */
export function encodeFrames(encoder, samples) {
  const size = encoder.packetFrames * encoder.format.channels;
  const room = new Uint8Array(encoder.maxPacketBytes);
  return Array.from({ length: Math.floor(samples.length / size) }, (_, i) => {
    const bytes = encoder.encode(samples.subarray(i * size, (i + 1) * size), room);
    assert(bytes > 0, `status ${bytes}`);
    return room.slice(0, bytes);
  });
}

export const encodeStream = (format, chunks, options) =>
  Array.fromAsync(ReadableStream.from(chunks).pipeThrough(new OpusEncoderStream(format, options)));

export async function decodeStream(format, packets, options) {
  const decoder = new OpusDecoderStream(format, options);
  const pcm = await readAll(ReadableStream.from(packets).pipeThrough(decoder));
  return { pcm, stats: decoder.stats };
}

/** What a stream gives before it fails, read slowly enough for its queue to fill. */
export async function readUntilError(readable) {
  const chunks = [];
  try {
    for await (const chunk of readable) {
      chunks.push(chunk);
      await nextTask();
    }
  } catch (error) {
    return { chunks, error };
  }
  assert.fail("the stream ended without an error");
}

export const nextTask = () => new Promise((resolve) => setTimeout(resolve, 0));

/** The records of a file that `opus_demo` wrote. */
export function readBit(path) {
  const bytes = Deno.readFileSync(path);
  const view = new DataView(bytes.buffer);
  const records = [];
  for (let at = 0; at < bytes.length; at += 8 + view.getUint32(at)) {
    const packet = bytes.subarray(at + 8, at + 8 + view.getUint32(at));
    records.push({ packet, finalRange: view.getUint32(at + 4) });
  }
  return records;
}

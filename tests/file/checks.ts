/** What every format must do with a file, checked against what another program reads from it. */
import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { bytesPerFrame } from "../../src/pcm/format.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

/** A number in `size` bytes, highest first. */
export function big(value, size = 4) {
  const bytes = new Uint8Array(8);
  f.viewOf(bytes).setBigInt64(0, BigInt(value));
  return bytes.subarray(8 - size);
}

export const join = (...parts) =>
  concat(parts.flat().map((part) => typeof part === "string" ? f.text(part) : part));

export const sox = (args, pcm = f.sweep(4801)) =>
  f.through("sox", `-V1 -D -t s16 -r 48000 -c 2 IN ${args}`, pcm);

/**
 * Reads a file from memory and from a stream, and seeks in it. It must give `expected`, state that
 * length, and warn of nothing.
 */
export async function assertGives(bytes, expected, { tolerance = 0, as, label = "" } = {}) {
  const { file, pcm, frames } = await f.load(bytes, { as, strict: true });
  if (tolerance === 0) f.assertSame(pcm, expected, label);
  else f.assertClose(pcm, expected, tolerance, label);
  assert.equal(file.frames, frames, label);
  const streamed = await f.load(f.streamOf(bytes, [1, 7, 1001]), { as, strict: true });
  f.assertSame(streamed.pcm, pcm, `${label} as a stream:`);
  assert.deepEqual(streamed.file.tags, file.tags, label);
  await using again = await openAudio(bytes, { as, strict: true });
  const size = bytesPerFrame(file.format);
  for (const share of frames === 0 ? [] : [0.77, 0, 0.31, 0.9999]) {
    const frame = Math.floor(share * frames);
    await again.seek(1000 * frame / file.format.sampleRate);
    const wanted = pcm.subarray(frame * size, (frame + 700) * size);
    const found = await f.readSome(again, wanted.length);
    if (tolerance === 0) f.assertSame(found, wanted, `${label} at ${frame}:`);
    else f.assertClose(found, wanted, tolerance, `${label} at ${frame}:`);
  }
  return file;
}

/** Lossless audio must equal ffmpeg's in every bit, which 64-bit floats keep for any depth. */
export async function assertAsFfmpeg(bytes, label = "") {
  return assertGives(bytes, await f.ffmpegPcm(bytes, "f64le"), {
    as: { sampleFormat: "f64" },
    label,
  });
}

/** A file that is cut at `end` gives the start of its audio, at least `share` of it, and says so. */
export async function assertCut(bytes, end, share) {
  const { pcm: whole } = await f.load(bytes);
  const cut = bytes.subarray(0, end);
  for (const source of [cut, f.streamOf(cut)]) {
    const { file, pcm, codes, frames } = await f.load(source);
    assert.deepEqual(codes, ["truncated"]);
    assert.ok(pcm.length >= share * whole.length, `${pcm.length} of ${whole.length} bytes`);
    f.assertSame(pcm, whole.subarray(0, pcm.length));
    if (source === cut) assert.equal(file.frames, frames);
  }
}

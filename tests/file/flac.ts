/** FLAC files from the `flac` program, and ways to take them apart. */
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

export const SAMPLE_FORMATS = { 8: "u8", 16: "s16", 24: "s24", 32: "s32" };

/** A loud sweep whose low bits are noise, at the top of the fewest bytes that hold `bits`. */
export function deepSweep(frames, channels, bits) {
  const bytes = Math.ceil(bits / 8);
  const next = f.random(bits);
  const pcm = new Uint8Array(frames * channels * bytes);
  for (let i = 0; i < frames * channels; i++) {
    const wave = Math.sin((1 + i % channels) * (i / channels) ** 1.2 / 300);
    const value = Math.round(0.7 * wave * 2 ** (bits - 1)) + next(3) - 1 << 8 * bytes - bits;
    for (let k = 0; k < bytes; k++) pcm[i * bytes + k] = (value >> 8 * k) + (bytes === 1 ? 128 : 0);
  }
  return pcm;
}

/** Encodes by way of WAV, which can state any depth and any speakers. */
export function flac(pcm, args = "", { rate = 48000, channels = 2, bits = 16, mask } = {}) {
  const u16 = (value) => f.u32(value).subarray(0, 2);
  const bytes = Math.ceil(bits / 8);
  mask ??= [4, 3, 7, 0x33, 0x37, 0x3f, 0x70f, 0x63f][channels - 1];
  // deno-fmt-ignore
  const wav = concat([
    f.text("RIFF"), f.u32(60 + pcm.length), f.text("WAVEfmt "), f.u32(40), u16(0xfffe),
    u16(channels), f.u32(rate), f.u32(rate * channels * bytes), u16(channels * bytes),
    u16(8 * bytes), u16(22), u16(bits), f.u32(mask),
    Uint8Array.fromHex("0100000000001000800000aa00389b71"), f.text("data"), f.u32(pcm.length), pcm,
  ]);
  return f.through("flac", `-s --lax --no-padding ${args} IN -o OUT`.split(/ +/), wav);
}

/** The metadata and each frame, where `flac` finds them. */
export async function takeApart(file) {
  const report = new TextDecoder().decode(await f.through("flac", "-s -a -c IN", file));
  const offsets = [...report.matchAll(/^frame=\d+\toffset=(\d+)/gm)].map((match) => +match[1]);
  return {
    head: file.slice(0, offsets[0]),
    frames: offsets.map((at, i) => file.slice(at, offsets[i + 1])),
  };
}

function checksum(bytes, polynomial, width) {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << width - 8;
    for (let bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc >> width - 1 ? polynomial : 0);
  }
  return crc;
}

/** Renumbers a frame whose number takes one byte, and whose header has no more fields. */
export function renumber(frame, number, isVariable) {
  const header = concat([
    frame.subarray(0, 4),
    new TextEncoder().encode(String.fromCodePoint(number)),
  ]);
  header[1] |= Number(isVariable);
  const body = concat([header, Uint8Array.of(checksum(header, 0x107, 8)), frame.subarray(6, -2)]);
  const crc = checksum(body, 0x18005, 16);
  return concat([body, Uint8Array.of(crc >> 8, crc)]);
}

/** The same file with another length in its STREAMINFO. */
export function withLength(file, frames) {
  const copy = file.slice();
  f.viewOf(copy).setUint32(22, frames);
  return copy;
}

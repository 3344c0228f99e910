/** Builds the kinds of Matroska that ffmpeg reads but does not write. */
import { concat } from "../support/streams.ts";
import { text, u32 } from "./fixtures.ts";

export const UNSIZED = Uint8Array.fromHex("01ffffffffffffff");

const bytes = (part) => typeof part === "string" ? text(part) : Uint8Array.from(part);
const sized = (size) => u32(2 ** 28 + size).reverse();

export function element(id, ...parts) {
  const body = concat(parts.map(bytes));
  return concat([Uint8Array.fromHex(id), sized(body.length), body]);
}

export function laced(kind, packets, time) {
  const sizes = packets.slice(0, -1).map(({ length }) => length);
  const table = {
    xiph: sizes.map((size) => [...Array(Math.floor(size / 255)).fill(255), size % 255]),
    ebml: sizes.map((size, i) => sized(i === 0 ? size : size - sizes[i - 1] + 2 ** 27 - 1)),
    fixed: [],
  }[kind];
  const flags = { xiph: 0x82, fixed: 0x84, ebml: 0x86 }[kind];
  return element("a3", [0x81, time >> 8, time, flags, sizes.length], ...table, ...packets);
}

/** As a browser's MediaRecorder streams it. Each of `clusters` is a list of blocks. */
export function recording(clusters) {
  const head = ["OpusHead", [1, 2, 0, 0], u32(48000), [0, 0, 0]];
  const audio = element("e1", element("b5", [0x47, 0x3b, 0x80, 0]), element("9f", [2]));
  const track = [
    element("d7", [1]),
    element("83", [2]),
    element("86", "A_OPUS"),
    element("63a2", ...head),
    audio,
  ];
  return concat([
    element("1a45dfa3", element("4282", "webm")),
    Uint8Array.fromHex("18538067"),
    UNSIZED,
    element("1549a966", element("2ad7b1", [0x0f, 0x42, 0x40])),
    element("1654ae6b", element("ae", ...track)),
    ...clusters.flatMap((
      blocks,
      i,
    ) => [
      Uint8Array.fromHex("1f43b675"),
      UNSIZED,
      element("e7", u32(600 * i).reverse()),
      ...blocks,
    ]),
  ]);
}

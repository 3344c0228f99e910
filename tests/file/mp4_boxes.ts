/** MP4 files with the boxes that the specification allows and that ffmpeg does not write. */
import { big, join } from "./checks.ts";

export const box = (type, ...parts) => {
  const body = join(...parts);
  return join(big(body.length + 8), type, body);
};
export const full = (type, flags, ...parts) => box(type, big(flags), ...parts);
export const table = (type, rows) =>
  full(type, 0, big(rows.length), rows.flat().map((cell) => big(cell)));

export const FILE_TYPE = box("ftyp", "isom", big(0));

export function entry(code, { channels = 2, bits = 16, rate = 48000 }, ...boxes) {
  return box(
    code,
    big(1, 8),
    big(0, 8),
    big(channels, 2),
    big(bits, 2),
    big(0),
    big(rate * 65536),
    ...boxes,
  );
}

/** Each edit is a length in milliseconds and a start in frames. */
export function track(
  { id = 1, description, tables = [], edits, kind = "soun", flags = 1, more = [] },
) {
  const stbl = box("stbl", full("stsd", 0, big(1), description), ...tables);
  return box(
    "trak",
    full("tkhd", flags, big(0, 8), big(id)),
    edits ? box("edts", table("elst", edits.map((edit) => [...edit, 1 << 16]))) : "",
    box(
      "mdia",
      full("mdhd", 0, big(0, 8), big(48000)),
      full("hdlr", 0, big(0), kind),
      box("minf", ...more, stbl),
    ),
  );
}

export const movie = (...boxes) => box("moov", full("mvhd", 0, big(0, 8), big(1000)), ...boxes);

/** A file with its index first and its packets in one chunk. `change` may replace its tables. */
export function plain(
  description,
  packets,
  durations,
  { change = (tables) => tables, extra = "", ...rest } = {},
) {
  const build = (offset) => {
    const tables = change({
      stts: table("stts", durations.map((duration) => [1, duration])),
      stsc: table("stsc", [[1, packets.length, 1]]),
      stsz: full("stsz", 0, big(0), big(packets.length), packets.map(({ length }) => big(length))),
      stco: table("stco", [[offset]]),
    }, offset);
    return join(
      FILE_TYPE,
      movie(track({ description, tables: Object.values(tables), ...rest }), extra),
    );
  };
  return join(build(build(0).length + 8), box("mdat", packets));
}

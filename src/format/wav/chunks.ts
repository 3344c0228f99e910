/** The WAV chunks that describe the audio, read and built: `fmt ` and `LIST INFO`. */
import { AudioError } from "../../core/errors.ts";
import {
  type AudioFormat,
  audioFormat,
  bytesPerFrame,
  sameLayout,
  SAMPLE_BYTES,
  type SampleFormat,
  usualLayout,
} from "../../pcm/format.ts";
import {
  hasText,
  idAt,
  joinBytes,
  littleEndian,
  looseText,
  untilZero,
  viewOf,
} from "../../io/bytes.ts";
import { MAX_TAGS, SEPARATOR, type Tag, valuesByName } from "../tags/tag_list.ts";
import { layoutOfMask, maskOfLayout } from "../channel_mask.ts";
import { adpcmCoding, type BlockCoding, pcmCoding } from "../raw/block_run.ts";
import { checkClaims, unreadable } from "../track.ts";

const PCM = 1;
const MICROSOFT_ADPCM = 0x02;
const IMA_ADPCM = 0x11;
const MPEG_TAGS = [0x50, 0x55];
const EXTENSIBLE = 0xfffe;

const FORMAT_TAGS: Readonly<Record<SampleFormat, number>> = {
  u8: PCM,
  s16: PCM,
  s24: PCM,
  s32: PCM,
  f32: 3,
  f64: 3,
  alaw: 6,
  mulaw: 7,
};

const OTHER_CODECS: Readonly<Record<number, string>> = {
  0x20: "Yamaha ADPCM",
  0x22: "TrueSpeech",
  0x31: "GSM 6.10",
  0x45: "G.726 ADPCM",
  0x64: "G.726 ADPCM",
  0xff: "AAC",
  0x161: "WMA",
  0x28f: "G.722 ADPCM",
  0x2000: "AC-3",
  0x2001: "DTS",
  0xf1ac: "FLAC",
};

/** What follows the format tag in the GUID of an extensible header. */
const GUID_TAIL = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71];

/** Each name's INFO field as we write it, then as others do. */
const INFO_FIELDS: Readonly<Record<string, readonly string[]>> = {
  title: ["INAM"],
  artist: ["IART"],
  album: ["IPRD"],
  date: ["ICRD"],
  genre: ["IGNR"],
  comment: ["ICMT"],
  copyright: ["ICOP"],
  tracknumber: ["ITRK", "IPRT"],
  language: ["ILNG"],
  encoder: ["ISFT"],
  encoded_by: ["ITCH"],
  engineer: ["IENG"],
  keywords: ["IKEY"],
  subject: ["ISBJ"],
  source: ["ISRC"],
};

export function buildChunk(id: string, ...parts: (Uint8Array | string)[]): Uint8Array {
  const body = joinBytes(parts);
  return joinBytes([id, littleEndian(body.length, 4), body, new Uint8Array(body.length % 2)]);
}

/** The table of predictors in a header of Microsoft ADPCM, if the header has a whole one. */
function parseWeights(view: DataView, little: boolean): number[] | undefined {
  const count = view.byteLength < 22 ? 0 : 2 * view.getUint16(20, little);
  if (count < 14 || view.byteLength < 22 + 2 * count) return undefined;
  return Array.from({ length: count }, (_, i) => view.getInt16(22 + 2 * i, little));
}

export function parseFormat(body: Uint8Array, little: boolean): BlockCoding {
  if (body.length < 14) throw new AudioError("corrupt", "the WAV file's fmt chunk is too short.");
  const view = viewOf(body);
  const channels = view.getUint16(2, little);
  const sampleRate = view.getUint32(4, little);
  const blockBytes = view.getUint16(12, little);
  const bits = body.length < 16 ? 8 : view.getUint16(14, little);
  const extensible = view.getUint16(0, little) === EXTENSIBLE && body.length >= 28;
  // Big-endian writers disagree on whether the GUID starts with a field of two bytes or of four.
  const tag = extensible
    ? view.getUint16(24, little) || view.getUint16(26, little)
    : view.getUint16(0, little);
  const isRead = [...Object.values(FORMAT_TAGS), ...MPEG_TAGS, MICROSOFT_ADPCM, IMA_ADPCM];
  if (!isRead.includes(tag)) {
    throw unreadable(`WAV with ${OTHER_CODECS[tag] ?? `codec 0x${tag.toString(16)}`} audio`);
  }
  checkClaims("WAV", sampleRate, channels);
  const layout = extensible ? layoutOfMask(view.getUint32(20, little), channels) : undefined;
  const format = audioFormat({ sampleRate, channels, sampleFormat: "s16", layout });
  // MPEG frames have no fixed size, and each tells its own format.
  if (MPEG_TAGS.includes(tag)) return { ...pcmCoding(format), setup: { codec: "MP3", format } };
  if (tag === MICROSOFT_ADPCM) {
    const weights = extensible ? undefined : parseWeights(view, little);
    return adpcmCoding({ codec: "Microsoft ADPCM", format, weights }, blockBytes);
  }
  if (tag === IMA_ADPCM) {
    if (bits < 2 || bits > 5) throw unreadable(`WAV with ${bits}-bit IMA ADPCM`);
    return adpcmCoding({ codec: "IMA ADPCM", format, bits }, blockBytes);
  }
  // Odd depths fill their slot from the top. The block size tells the slot, where it is sane.
  const least = Math.ceil(bits / 8);
  const slot = blockBytes / channels;
  const padded = tag === PCM && bits > 16 && slot === 4 && least < slot;
  const sampleFormat = (Object.keys(FORMAT_TAGS) as SampleFormat[]).find((name) =>
    FORMAT_TAGS[name] === tag && SAMPLE_BYTES[name] === (padded ? slot : least)
  );
  if (!sampleFormat) throw unreadable(`WAV with ${bits}-bit samples of format ${tag}`);
  return pcmCoding(audioFormat({ ...format, sampleFormat, byteOrder: little ? "little" : "big" }));
}

/** Everything but plain integer PCM needs a `fact` chunk. */
export function needsFact(format: AudioFormat): boolean {
  return FORMAT_TAGS[format.sampleFormat] !== PCM;
}

/** The plain header where that says it all, since every program reads it. */
export function buildFormat(format: AudioFormat): Uint8Array {
  const { channels, sampleRate, sampleFormat, layout } = format;
  const extensible = channels > 2 ||
    !(layout === null || sameLayout(layout, usualLayout(channels)));
  const tag = littleEndian(FORMAT_TAGS[sampleFormat], 2);
  const bits = littleEndian(8 * SAMPLE_BYTES[sampleFormat], 2);
  const mask = maskOfLayout(layout);
  const extension = extensible
    ? [littleEndian(22, 2), bits, littleEndian(mask, 4), tag, Uint8Array.from(GUID_TAIL)]
    : [new Uint8Array(needsFact(format) ? 2 : 0)];
  return buildChunk(
    "fmt ",
    extensible ? littleEndian(EXTENSIBLE, 2) : tag,
    littleEndian(channels, 2),
    littleEndian(sampleRate, 4),
    littleEndian(sampleRate * bytesPerFrame(format), 4),
    littleEndian(bytesPerFrame(format), 2),
    bits,
    ...extension,
  );
}

export function parseInfo(list: Uint8Array, little: boolean): Tag[] {
  if (!hasText(list, 0, "INFO")) return [];
  const tags: Tag[] = [];
  for (let offset = 4; offset + 8 <= list.length && tags.length < MAX_TAGS;) {
    const id = idAt(list, offset);
    const size = viewOf(list).getUint32(offset + 4, little);
    const name = Object.keys(INFO_FIELDS).find((name) => INFO_FIELDS[name].includes(id)) ?? id;
    tags.push([name, looseText(untilZero(list.subarray(offset + 8, offset += 8 + size)))]);
    if (size % 2 === 1 && list[offset] === 0) offset++;
  }
  return tags;
}

/** The INFO list, and whether it holds the tags in full: it has few names and cannot repeat one. */
export function buildInfo(tags: readonly Tag[]): { chunk?: Uint8Array; complete: boolean } {
  const known = valuesByName(tags.filter(([name]) => Object.hasOwn(INFO_FIELDS, name)));
  const fields = [...known].map(([name, values]) =>
    buildChunk(INFO_FIELDS[name][0], values.join(SEPARATOR), "\0")
  );
  return {
    chunk: fields.length > 0 ? buildChunk("LIST", "INFO", ...fields) : undefined,
    complete: fields.length === tags.length,
  };
}

/** ID3 tags, which MP3 and WAV files carry: versions 1 and 2.2 to 2.4 read, 2.4 written. */
import {
  bigEndianValue,
  hasText,
  idAt,
  joinBytes,
  looseText,
  NO_BYTES,
  untilZero,
} from "../../io/bytes.ts";
import { genreName } from "./id3_genres.ts";
import { parsePicture, pictureTag } from "./picture.ts";
import { MAX_TAGS, PICTURE, type Tag, valuesByName } from "./tag_list.ts";

export const ID3_HEADER_BYTES = 10;
export const ID3V1_BYTES = 128;

/** Each name's frame in version 2.4, then in the older versions. */
const FRAMES: Readonly<Record<string, readonly string[]>> = {
  title: ["TIT2", "TT2"],
  artist: ["TPE1", "TP1"],
  album: ["TALB", "TAL"],
  albumartist: ["TPE2", "TP2"],
  conductor: ["TPE3", "TP3"],
  composer: ["TCOM", "TCM"],
  lyricist: ["TEXT", "TXT"],
  date: ["TDRC", "TYER", "TYE"],
  originaldate: ["TDOR", "TORY", "TOR"],
  genre: ["TCON", "TCO"],
  tracknumber: ["TRCK", "TRK"],
  discnumber: ["TPOS", "TPA"],
  grouping: ["TIT1", "TT1"],
  subtitle: ["TIT3", "TT3"],
  copyright: ["TCOP", "TCR"],
  publisher: ["TPUB", "TPB"],
  language: ["TLAN", "TLA"],
  bpm: ["TBPM", "TBP"],
  isrc: ["TSRC", "TRC"],
  compilation: ["TCMP", "TCP"],
  encoded_by: ["TENC", "TEN"],
  encoder: ["TSSE", "TSS"],
  comment: ["COMM", "COM"],
  lyrics: ["USLT", "ULT"],
};

/** The length and the size, which would be false in any other file. */
const FILE_FACTS = /^T(LE|SI)/;

const UTF8 = Uint8Array.of(3);

/** Seven bits to a byte, so that a size never looks like the start of an MPEG frame. */
const syncsafe = (bytes: Uint8Array) => bytes.reduce((value, byte) => value * 128 + byte, 0);
const toSyncsafe = (value: number) => Uint8Array.from([21, 14, 7, 0], (n) => value >> n & 127);

/** Takes out the zero that was put after each 0xFF for the same reason. */
function resynchronise(bytes: Uint8Array): Uint8Array {
  return bytes.filter((byte, i) => byte !== 0 || bytes[i - 1] !== 0xff);
}

/** The whole size of the version 2 tag that starts here, or 0 if none does. */
export function id3Bytes(bytes: Uint8Array): number {
  if (bytes.length < ID3_HEADER_BYTES || !hasText(bytes, 0, "ID3") || bytes[3] > 4) return 0;
  const size = bytes.subarray(6, 10);
  if (size.some((byte) => byte > 127)) return 0;
  const hasFooter = bytes[3] === 4 && bytes[5] & 0x10;
  return syncsafe(size) + ID3_HEADER_BYTES * (hasFooter ? 2 : 1);
}

/** Splits off the text up to the first terminator. */
function firstText(encoding: number, bytes: Uint8Array): [text: string, rest: Uint8Array] {
  const unit = encoding === 1 || encoding === 2 ? 2 : 1;
  let end = 0;
  while (end < bytes.length && (bytes[end] || bytes[end + unit - 1])) end += unit;
  const [text, rest] = [bytes.subarray(0, end), bytes.subarray(end + unit)];
  if (unit === 1) return [looseText(text), rest];
  const big = encoding === 2 || hasText(text, 0, "\xfe\xff");
  return [new TextDecoder(big ? "utf-16be" : "utf-16le").decode(text), rest];
}

function allTexts(encoding: number, bytes: Uint8Array): string[] {
  const texts: string[] = [];
  while (bytes.length > 0 && texts.length < MAX_TAGS) {
    const [text, rest] = firstText(encoding, bytes);
    texts.push(text);
    bytes = rest;
  }
  return texts;
}

function parsePictureFrame(id: string, encoding: number, body: Uint8Array): Tag {
  const [mimeType, rest] = id === "PIC"
    ? [hasText(body, 0, "PNG") ? "image/png" : "image/jpeg", body.subarray(3)]
    : firstText(0, body);
  const [description, data] = firstText(encoding, rest.subarray(1));
  return pictureTag({ kind: rest[0] ?? 0, mimeType, description, data });
}

function parseFrame(id: string, frame: Uint8Array): Tag[] {
  const encoding = frame[0];
  let body = frame.subarray(1);
  if (id === "APIC" || id === "PIC") return [parsePictureFrame(id, encoding, body)];
  let name = Object.keys(FRAMES).find((name) => FRAMES[name].includes(id));
  if (name === "comment" || name === "lyrics") {
    const [description, text] = firstText(encoding, body.subarray(3));
    if (name === "comment" && description) name = description;
    body = text;
  } else if (id === "TXXX" || id === "TXX") [name, body] = firstText(encoding, body);
  else if (id[0] !== "T" || FILE_FACTS.test(id)) return [];
  return allTexts(encoding, body).map((text) => [
    name ?? id,
    name === "genre" ? genreName(text) : text,
  ]);
}

/** Before version 2.4 a date is a year in one frame, and day and month in another. */
function joinDate(tags: Tag[]): Tag[] {
  const year = tags.find(([name, value]) => name === "date" && /^\d{4}$/.test(value));
  const day = tags.find(([name, value]) => /^TDAT?$/.test(name) && /^\d{4}$/.test(value));
  if (!year || !day) return tags;
  const date: Tag = ["date", `${year[1]}-${day[1].slice(2)}-${day[1].slice(0, 2)}`];
  return tags.filter((tag) => tag !== day).map((tag) => tag === year ? date : tag);
}

/** Reads as much of a version 2 tag as makes sense. Compressed and encrypted frames are skipped. */
export function parseId3(tag: Uint8Array): Tag[] {
  const [version, , flags] = tag.subarray(3, 6);
  let bytes = tag.subarray(ID3_HEADER_BYTES, id3Bytes(tag));
  if (flags & 0x80 && version < 4) bytes = resynchronise(bytes);
  let offset = 0;
  if (flags & 0x40) {
    const size = bytes.subarray(0, 4);
    offset = version === 4 ? syncsafe(size) : bigEndianValue(size) + 4;
  }
  const [idBytes, headerBytes] = version === 2 ? [3, 6] : [4, 10];
  const isFrame = (at: number) => /^[A-Z0-9]{3,4}$/.test(idAt(bytes, at, idBytes));
  const isBoundary = (at: number) => at === bytes.length || bytes[at] === 0 || isFrame(at);
  const tags: Tag[] = [];
  while (offset + headerBytes <= bytes.length && isFrame(offset) && tags.length < MAX_TAGS) {
    const id = idAt(bytes, offset, idBytes);
    const sizeField = bytes.subarray(offset + idBytes, offset + 2 * idBytes);
    const start = offset + headerBytes;
    let size = bigEndianValue(sizeField);
    // Some writers of version 2.4 keep the plain sizes of 2.3.
    if (version === 4 && sizeField.every((byte) => byte < 128)) {
      if (isBoundary(start + syncsafe(sizeField)) || !isBoundary(start + size)) {
        size = syncsafe(sizeField);
      }
    }
    const format = version === 2 ? 0 : bytes[start - 1];
    let frame = bytes.subarray(start, offset = start + size);
    if (format & (version === 4 ? 0x0c : 0xc0)) continue;
    if (version === 4 && (format & 0x02 || flags & 0x80)) frame = resynchronise(frame);
    const hasGroup = format & (version === 4 ? 0x40 : 0x20);
    const hasLength = version === 4 && format & 0x01;
    tags.push(...parseFrame(id, frame.subarray((hasGroup ? 1 : 0) + (hasLength ? 4 : 0))));
  }
  return joinDate(tags);
}

/** Reads the version 1 tag that starts here, if one does. */
export function parseId3v1(bytes: Uint8Array): Tag[] {
  if (bytes.length < ID3V1_BYTES || !hasText(bytes, 0, "TAG")) return [];
  const text = (start: number, end: number) =>
    looseText(untilZero(bytes.subarray(start, end))).trimEnd();
  return [
    ["title", text(3, 33)],
    ["artist", text(33, 63)],
    ["album", text(63, 93)],
    ["date", text(93, 97)],
    ["comment", text(97, 127)],
    ["tracknumber", bytes[125] === 0 && bytes[126] ? `${bytes[126]}` : ""],
    ["genre", bytes[127] === 255 ? "" : genreName(`${bytes[127]}`)],
  ];
}

function buildFrame(id: string, ...parts: (Uint8Array | string)[]): Uint8Array {
  const body = joinBytes([UTF8, ...parts]);
  return joinBytes([id, toSyncsafe(body.length), "\0\0", body]);
}

function buildPictureFrame(value: string): Uint8Array {
  const picture = parsePicture(value);
  if (!picture) return buildFrame("TXXX", `${PICTURE}\0${value}`);
  const { mimeType, kind, description, data } = picture;
  return buildFrame("APIC", `${mimeType}\0`, Uint8Array.of(kind), `${description}\0`, data);
}

export function buildId3(tags: readonly Tag[]): Uint8Array {
  const frames = [...valuesByName(tags)].flatMap(([name, values]) => {
    if (name === PICTURE) return values.map(buildPictureFrame);
    const text = values.join("\0");
    if (!Object.hasOwn(FRAMES, name)) return buildFrame("TXXX", `${name}\0${text}`);
    const [id] = FRAMES[name];
    return buildFrame(id, id[0] === "T" ? NO_BYTES : "XXX\0", text);
  });
  const body = joinBytes(frames);
  return joinBytes(["ID3\x04\0\0", toSyncsafe(body.length), body]);
}

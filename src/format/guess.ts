// deno-lint-ignore-file no-control-regex
/** Tells what bytes are that start with no signature of ours: MP3, a broadcast, or something else. */
import { AudioError } from "../core/errors.ts";
import type { ByteCursor } from "../io/byte_cursor.ts";
import { idAt } from "../io/bytes.ts";
import { startsAdts } from "./adts/frame.ts";
import { expectFrame, findFrame } from "./mp3/frame.ts";
import { Unreadable, unreadable } from "./track.ts";

const SNIFF_BYTES = 512;
/** How far into unknown bytes audio is looked for, as in a broadcast joined at any point. */
const MAX_LEAD_BYTES = 128 * 1024;
/** A signature of up to this many bytes turns up by chance where a broadcast is joined. */
const MAX_WEAK_SIGNATURE_BYTES = 3;
/** More than is left of any frame of MP3 or AAC that a broadcast is joined in. */
const MAX_PARTIAL_FRAME_BYTES = 4096;

/** Names for messages. A format with a signature is matched before these are. */
const OTHER_AUDIO: readonly (readonly [RegExp, string])[] = [
  [/^.{4}(ftyp|moov|styp)/s, "MP4 (M4A, usually AAC)"],
  [/^\xff[\xf0\xf1\xf8\xf9]|^ADIF/, "AAC"],
  [/^FORM.{4}AIF/s, "AIFF"],
  [/^caff/, "Core Audio (CAF)"],
  [/^\.snd/, "Sun AU"],
  [/^riff\x2e\x91/, "Wave64"],
  [/^RIFF.{4}AVI/s, "AVI video"],
  [/^RIF[FX]/, "a RIFF file of another kind than WAV"],
  [/^\x30\x26\xb2\x75/, "Windows Media (WMA)"],
  [/^NIST_1A/, "NIST SPHERE"],
  [/^#!AMR/, "AMR"],
  [/^wvpk/, "WavPack"],
  [/^MAC /, "Monkey's Audio"],
  [/^MThd/, "MIDI"],
  [/^\x0b\x77/, "AC-3"],
  [/^FLV\x01/, "Flash video (FLV)"],
  [
    /^\x00\x00\x01\xba|^(.{4})?G.{187}(.{4})?G.{187}(.{4})?G|^G\x40[\x00\x11]/s,
    "an MPEG program or transport stream",
  ],
];

const NOT_AUDIO: readonly (readonly [RegExp, string])[] = [
  [/^RIFF.{4}WEBP|^\x89PNG|^\xff\xd8\xff|^GIF8/s, "a picture"],
  [/^PK\x03\x04|^\x1f\x8b\x08[\x00-\x08\x0e-\x1f]/, "a compressed archive"],
  [/^%PDF/, "a PDF document"],
  // The mark of UTF-16 is also the start of an MPEG frame.
  [/^\xff\xfe([\t-~]\x00){4}/, "text"],
  [/^(\xef\xbb\xbf)?(#EXTM3U|\[playlist\])/i, "a playlist"],
  [/^(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|title|h1|!--)/i, "an HTML page"],
  [/^(\xef\xbb\xbf)?\s*<\?xml/, "an XML document"],
  [/^\s*(\{\s*"|\[\s*\{)/, "JSON text"],
];

function notAudio(what: string): AudioError {
  return new AudioError("unsupported", `this is ${what}, which is not audio. Check the source.`);
}

/** The error for a type that is known and not read, and whether its signature could be chance. */
function otherType(bytes: Uint8Array): { error: AudioError; isWeak: boolean } | null {
  const start = idAt(bytes, 0, SNIFF_BYTES);
  for (const [types, refuse] of [[NOT_AUDIO, notAudio], [OTHER_AUDIO, unreadable]] as const) {
    const [pattern, what] = types.find(([pattern]) => pattern.test(start)) ?? [];
    if (!pattern || !what) continue;
    const isWeak = pattern.exec(start)![0].replace(/\s/g, "").length <= MAX_WEAK_SIGNATURE_BYTES;
    return { error: refuse(what), isWeak };
  }
  return null;
}

/** Gives the type of a broadcast that only seems to start like another type. */
async function refuseOtherTypes(reader: ByteCursor): Promise<"mp3" | null> {
  if (otherType(reader.bytes)?.isWeak) await reader.fill(SNIFF_BYTES);
  const other = otherType(reader.bytes);
  if (!other) return null;
  if (other.isWeak && await findFrames(reader, MAX_PARTIAL_FRAME_BYTES)) return "mp3";
  throw other.error;
}

/** Moves to MP3 frames that start within `count` bytes. At AAC frames it stops and refuses. */
async function findFrames(reader: ByteCursor, count: number): Promise<boolean> {
  for (const limit = reader.position + count; await reader.find("\xff", limit);) {
    if (await startsAdts(reader)) throw unreadable("AAC");
    const start = reader.position;
    if (await findFrame(reader, start + 1)) return true;
    // It stays where too little is left of the source for a header.
    if (reader.position === start) break;
  }
  return false;
}

/** Looks a little way at a time, so that a live stream is not waited for longer than need be. */
async function search(reader: ByteCursor): Promise<"ogg" | "mp3" | null> {
  const page = "OggS\0";
  for (const end = reader.position + MAX_LEAD_BYTES; reader.position < end;) {
    const more = await reader.fill(SNIFF_BYTES + page.length);
    const at = idAt(reader.bytes, 0, SNIFF_BYTES + page.length).indexOf(page);
    if (at >= 0) {
      reader.take(at);
      return "ogg";
    }
    if (await findFrames(reader, SNIFF_BYTES)) return "mp3";
    if (!more) break;
  }
  return null;
}

/** Leaves the reader where the audio starts, or throws an error that names what it has found. */
export async function guessType(reader: ByteCursor): Promise<"ogg" | "mp3"> {
  if (await refuseOtherTypes(reader) || await expectFrame(reader)) return "mp3";
  await reader.fill(SNIFF_BYTES);
  const start = reader.bytes.slice(0, SNIFF_BYTES);
  const found = await refuseOtherTypes(reader) ?? await search(reader);
  if (found) return found;
  if (start.every((byte) => byte >= 32 || (byte >= 9 && byte <= 13)) && !start.includes(255)) {
    throw notAudio("text");
  }
  const hex = Array.from(start.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0"));
  throw new Unreadable(
    null,
    `the type of this file is unknown: it starts with ${hex.join("")}. ` +
      "For raw PCM, state its format.",
  );
}

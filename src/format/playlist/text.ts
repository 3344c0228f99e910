// deno-lint-ignore-file no-control-regex
/** The text of a list, and how one is told from other text. */
import { looseText } from "../../io/bytes.ts";

const HEADER = /^(#EXTM3U|#EXTINF|\[playlist\]|File\d+\s*=)/i;
const URL_ENTRY = /^"?(https?|icy|file):\/\/\S/i;
const FILE_ENTRY =
  /\.(mp[234]|m4[ab]|aac|flac|og[ga]|opus|wav|aif[fc]?|au|caf|web[am]|mka|wma|wv|ape|m3u8?|pls)"?$/i;

/** UTF-16 as Notepad writes it, UTF-8, or the Western code page. */
function decode(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  const hasMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return looseText(bytes.subarray(hasMark ? 3 : 0));
}

/** Without blank lines and the space around each. DOS ends a file with Ctrl+Z. */
export function linesOf(bytes: Uint8Array): string[] {
  const text = decode(bytes);
  let end = text.length;
  while (text[end - 1] === "\0" || text[end - 1] === "\x1a") end--;
  const lines = text.slice(0, end).split(/[\r\n]+/);
  return lines.map((line) => line.trim()).filter((line) => line !== "");
}

/** Whether a file that starts with `start` is a list. `isNamed` if its extension says so. */
export function startsList(start: Uint8Array, isNamed: boolean): boolean {
  const lines = linesOf(start);
  if (HEADER.test(lines[0] ?? "")) return true;
  if (lines.some((line) => /[\0-\x08\x0e-\x1f]/.test(line))) return false;
  const entry = lines.find((line) => !/^[#;]/.test(line)) ?? "";
  // A server may answer for a list with a page of its own.
  if (/^(<|\{\s*("|$))/.test(entry)) return false;
  return isNamed || HEADER.test(entry) || URL_ENTRY.test(entry) || FILE_ENTRY.test(entry);
}

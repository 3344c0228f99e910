/** What SHOUTcast and Icecast add to HTTP: a station's name, and titles between the audio's bytes. */
import { ByteCursor } from "./byte_cursor.ts";
import type { ByteOrigin } from "./byte_origin.ts";
import { looseText, untilZero } from "./bytes.ts";

/** Takes a tag. An empty value means that the tag no longer holds. */
export type TagListener = (name: string, value: string) => void;

/** A block of metadata states its length in units of this many bytes. */
const LENGTH_UNIT = 16;
/** Some stations claim a length, for players that insist on one. It is never less than this. */
const MOCK_LENGTH = 1e9;

function intervalOf(headers: Headers): number {
  const text = headers.get("icy-metaint") ?? "";
  return /^\d+$/.test(text) ? Number(text) : 0;
}

/** Whether this is a broadcast, which every request joins wherever it has got to. */
export function isStation(headers: Headers): boolean {
  if (intervalOf(headers) > 0) return true;
  const length = Number(headers.get("content-length") ?? Infinity);
  return length >= MOCK_LENGTH && [...headers.keys()].some((name) => /^ic[ey]-/.test(name));
}

/** A header's bytes come as one character each, whatever encoding the station used. */
function headerText(headers: Headers, name: string): string {
  const text = headers.get(name) ?? "";
  if (/[^\0-\xff]/.test(text)) return text;
  return looseText(Uint8Array.from(text, (character) => character.charCodeAt(0)));
}

/** Nothing is escaped, so a title with `';` in it ends only where another field or nothing follows. */
function titleOf(block: Uint8Array): string | undefined {
  const text = looseText(untilZero(block));
  return /StreamTitle='(.*?)'(?:;\s*\w+=|;?\s*$)/is.exec(text)?.[1].trim();
}

/** The audio of `body` alone. A title is told just before the first byte that follows it. */
export function withoutTitles(body: ByteOrigin, headers: Headers, onTag: TagListener): ByteOrigin {
  const [station, genre] = [headerText(headers, "icy-name"), headerText(headers, "icy-genre")];
  if (station) onTag("station", station);
  if (genre) onTag("genre", genre);
  const interval = intervalOf(headers);
  if (interval === 0) return body;
  const reader = new ByteCursor(body);
  let audioLeft = interval;
  return {
    size: null,
    async read(_position, target) {
      if (audioLeft === 0) {
        if (!await reader.fill(1)) return 0;
        const length = LENGTH_UNIT * reader.take(1)[0];
        const block = await reader.read(length);
        const title = length > 0 && block.length === length ? titleOf(block) : undefined;
        if (title !== undefined) onTag("title", title);
        audioLeft = interval;
      }
      await reader.fill(1);
      const piece = reader.take(Math.min(audioLeft, target.length));
      target.set(piece);
      audioLeft -= piece.length;
      return piece.length;
    },
    close: body.close,
  };
}

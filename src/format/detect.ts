/** Tells the type of a file from its first bytes. What few files need is loaded on demand. */
import { AudioError } from "../core/errors.ts";
import { hasText, idAt } from "../io/bytes.ts";
import { MAX_TAG_BYTES, TAGS_TOO_LARGE } from "./tags/tag_list.ts";
import { endsInHeader, type ReadContext } from "./track.ts";

/** How a format is told from the others. */
export interface Signature {
  readonly type: string;
  /** Matches its first twelve bytes, one to a character. MP3 has none and is searched for. */
  readonly magic?: RegExp;
}

const MAGIC_BYTES = 12;
const ID3_MAGIC = "ID3";

/** ID3 tags stand before MP3 frames, and some programs put them before anything else too. */
async function readLeadingTags({ reader, tags, warn }: ReadContext): Promise<void> {
  if (!await reader.fill(ID3_MAGIC.length) || !hasText(reader.bytes, 0, ID3_MAGIC)) return;
  const { ID3_HEADER_BYTES, id3Bytes, parseId3 } = await import("./tags/id3.ts");
  for (let size; await reader.fill(ID3_HEADER_BYTES) && (size = id3Bytes(reader.bytes));) {
    if (size > MAX_TAG_BYTES) warn("limit-exceeded", TAGS_TOO_LARGE);
    else if (await reader.fill(size)) tags.add(parseId3(reader.bytes), { weak: true });
    if (!await reader.skip(size) || !await reader.fill(1)) throw endsInHeader("MP3");
  }
}

/** Leaves the reader at the first byte of the container. */
export async function detect<Format extends Signature>(
  input: ReadContext,
  formats: readonly Format[],
): Promise<Format> {
  const { reader } = input;
  await readLeadingTags(input);
  const whole = await reader.fill(MAGIC_BYTES);
  if (reader.available === 0) {
    throw new AudioError("unsupported", "the file is empty, so there is no audio to read.");
  }
  const magic = idAt(reader.bytes, 0, MAGIC_BYTES);
  const known = formats.find((format) => format.magic?.test(magic));
  if (known) return known;
  if (!whole && /^(RIFF|RIFX|RF64|BW64)/.test(magic)) throw endsInHeader("WAV");
  const guessed = await (await import("./guess.ts")).guessType(reader);
  return formats.find(({ type }) => type === guessed)!;
}

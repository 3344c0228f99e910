/** The AU format of Sun and NeXT, in either byte order. */
import { AudioError } from "../../core/errors.ts";
import { hasText, looseText, untilZero, viewOf } from "../../io/bytes.ts";
import { audioFormat, type SampleFormat } from "../../pcm/format.ts";
import type { Demuxer } from "../demuxer.ts";
import { BlockRun, pcmCoding } from "../raw/block_run.ts";
import { statedEnd } from "../raw/placeholder.ts";
import { runDemuxer } from "../raw/run_demuxer.ts";
import type { Tag } from "../tags/tag_list.ts";
import { checkClaims, endsInHeader, type ReadContext, unreadable } from "../track.ts";

const HEADER_BYTES = 24;
const MAX_NOTE_BYTES = 64 * 1024;

/** Eight-bit samples are stored with a sign. */
const ENCODINGS: Readonly<Record<number, SampleFormat>> = {
  1: "mulaw",
  2: "u8",
  3: "s16",
  4: "s24",
  5: "s32",
  6: "f32",
  7: "f64",
  27: "alaw",
};

const OTHER_CODECS: Readonly<Record<number, string>> = {
  23: "G.721 ADPCM",
  24: "G.722 ADPCM",
  25: "G.723 ADPCM",
  26: "G.723 ADPCM",
};

/** The note is free text, in which ffmpeg and sox write one `name=value` to a line. */
function parseNote(note: Uint8Array): Tag[] {
  const text = looseText(untilZero(note));
  // Some writers keep binary data here.
  if (/[^\P{Cc}\t\r\n]/u.test(text)) return [];
  return text.split(/\r?\n/).map((line): Tag => {
    const [, name = "comment", value = line] = /^(\w+)=(.*)/.exec(line) ?? [];
    return [name, value];
  });
}

export async function open(input: ReadContext): Promise<Demuxer> {
  const { reader, tags } = input;
  if (!await reader.fill(HEADER_BYTES)) throw endsInHeader("AU");
  const header = reader.take(HEADER_BYTES);
  const little = !hasText(header, 0, ".");
  const [offset, stated, encoding, sampleRate, channels] = [4, 8, 12, 16, 20]
    .map((at) => viewOf(header).getUint32(at, little));
  const sampleFormat = ENCODINGS[encoding];
  if (!sampleFormat) {
    throw unreadable(`AU with ${OTHER_CODECS[encoding] ?? `encoding ${encoding}`} audio`);
  }
  checkClaims("AU", sampleRate, channels);
  if (offset < HEADER_BYTES) {
    throw new AudioError(
      "corrupt",
      `the AU header claims that the audio starts at byte ${offset}.`,
    );
  }
  const start = reader.position + offset - HEADER_BYTES;
  tags.add(parseNote(await reader.read(Math.min(offset - HEADER_BYTES, MAX_NOTE_BYTES))));
  if (!await reader.skip(start - reader.position)) throw endsInHeader("AU");
  const byteOrder = little ? "little" : "big";
  const format = audioFormat({ sampleRate, channels, sampleFormat, byteOrder });
  // A recorder that was stopped before it could fill in the size leaves zero.
  const end = stated === 0 ? Infinity : statedEnd(start, stated, reader.source.size);
  return runDemuxer(
    input,
    "AU",
    new BlockRun(pcmCoding(format, sampleFormat === "u8"), start, end),
  );
}

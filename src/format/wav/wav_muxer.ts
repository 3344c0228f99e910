import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { joinBytes, littleEndian, NO_BYTES } from "../../io/bytes.ts";
import { storableFormat } from "../channel_mask.ts";
import type { Emit, Muxer } from "../muxer.ts";
import { RawMuxer } from "../raw/raw_muxer.ts";
import { buildId3 } from "../tags/id3.ts";
import type { Tag } from "../tags/tag_list.ts";
import { buildChunk, buildFormat, buildInfo, needsFact } from "./chunks.ts";

/** In a size field: not known, or to be found in the `ds64` chunk. */
const UNKNOWN = 0xffffffff;
const DS64_BYTES = 28;

export interface WavSettings {
  readonly tags: readonly Tag[];
  /** Whether the header will be replaced at the end, and so needs room to become RF64. */
  readonly rewritable: boolean;
}

/** Everything before the audio. Its length does not depend on `dataBytes`. */
export function buildHeader(
  format: AudioFormat,
  { tags, rewritable }: WavSettings,
  dataBytes = Infinity,
): Uint8Array {
  const frames = dataBytes / bytesPerFrame(format);
  const size = (value: number) => littleEndian(Math.min(value, UNKNOWN), 4);
  const info = buildInfo(tags);
  const chunks = joinBytes([
    buildFormat(format),
    rewritable && needsFact(format) ? buildChunk("fact", size(frames)) : NO_BYTES,
    info.chunk ?? NO_BYTES,
    info.complete ? NO_BYTES : buildChunk("id3 ", buildId3(tags)),
    "data",
  ]);
  if (!rewritable) return joinBytes(["RIFF", size(UNKNOWN), "WAVE", chunks, size(UNKNOWN)]);
  const riffBytes = 4 + 8 + DS64_BYTES + chunks.length + 4 + 2 * Math.ceil(dataBytes / 2);
  if (riffBytes < UNKNOWN || dataBytes === Infinity) {
    const room = buildChunk("JUNK", new Uint8Array(DS64_BYTES));
    return joinBytes(["RIFF", size(riffBytes), "WAVE", room, chunks, size(dataBytes)]);
  }
  const sizes = [riffBytes, dataBytes, frames].map((value) => littleEndian(value, 8));
  const ds64 = buildChunk("ds64", ...sizes, new Uint8Array(4));
  return joinBytes(["RF64", size(UNKNOWN), "WAVE", ds64, chunks, size(UNKNOWN)]);
}

/** Starts with sizes that mean "to the end", so that a file that is never finished still opens. */
export function wavMuxer(
  from: AudioFormat,
  to: AudioFormat,
  settings: WavSettings,
  emit: Emit,
): Muxer {
  const format = storableFormat(to);
  let dataBytes = 0;
  const samples = new RawMuxer(from, format, (bytes) => {
    dataBytes += bytes.length;
    emit(bytes);
  });
  emit(buildHeader(format, settings));
  return {
    push: (chunk) => samples.push(chunk),
    finish() {
      const truncation = samples.finish();
      // With no size to mark the end of the audio, the pad byte would pass for a sample.
      if (settings.rewritable && dataBytes % 2 === 1) emit(new Uint8Array(1));
      return truncation;
    },
    finalHeader: () => buildHeader(format, settings, dataBytes),
  };
}

import { BLOCK_FRAMES, FrameEncoder } from "../codec/flac/frame_encoder.ts";
import { buildStreamStart } from "../codec/flac/packet.ts";
import { type AudioFormat, bytesPerFrame, SAMPLE_BYTES } from "../pcm/format.ts";
import { buildTagBlocks, flacFormat } from "../format/flac/flac_header.ts";
import type { Emit, Muxer } from "../format/muxer.ts";
import { RawMuxer } from "../format/raw/raw_muxer.ts";
import type { Tag } from "../format/tags/tag_list.ts";

export interface FlacSettings {
  readonly tags: readonly Tag[];
  /** Whether the header will be replaced at the end, and so can get the length and a checksum. */
  readonly rewritable: boolean;
}

/** Starts with a length that means "unknown", so that a file that is never finished still opens. */
export async function flacMuxer(
  from: AudioFormat,
  to: AudioFormat,
  { tags, rewritable }: FlacSettings,
  emit: Emit,
): Promise<Muxer> {
  const format = flacFormat(to);
  const { sampleRate, channels, sampleFormat } = format;
  const shape = { sampleRate, channels, bits: 8 * SAMPLE_BYTES[sampleFormat] };
  const info = { ...shape, minBlockFrames: BLOCK_FRAMES, maxBlockFrames: BLOCK_FRAMES, frames: 0 };
  const tagBlocks = buildTagBlocks(tags, format);
  // Only a file on disk gets here, so a browser never meets this import.
  const hash = rewritable ? (await import("node:crypto")).createHash("md5") : undefined;
  const encoder = new FrameEncoder(shape);
  const block = new Uint8Array(BLOCK_FRAMES * bytesPerFrame(format));
  let filled = 0;

  const encodeBlock = () => {
    const pcm = block.subarray(0, filled);
    // The checksum is of signed samples.
    hash?.update(sampleFormat === "u8" ? pcm.map((byte) => byte ^ 0x80) : pcm);
    info.frames += filled / bytesPerFrame(format);
    filled = 0;
    emit(encoder.encode(pcm));
  };
  const samples = new RawMuxer(from, format, (bytes) => {
    while (bytes.length > 0) {
      const piece = bytes.subarray(0, block.length - filled);
      block.set(piece, filled);
      filled += piece.length;
      bytes = bytes.subarray(piece.length);
      if (filled === block.length) encodeBlock();
    }
  });
  emit(buildStreamStart(info, { isLast: false }));
  emit(tagBlocks);
  return {
    push: (chunk) => samples.push(chunk),
    finish() {
      const truncation = samples.finish();
      if (filled > 0) encodeBlock();
      return truncation;
    },
    finalHeader: () => buildStreamStart(info, { isLast: false, md5: hash?.digest() }),
  };
}

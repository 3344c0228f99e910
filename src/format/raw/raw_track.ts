import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { BLOCK_BYTES, type PcmBlock, type ReadContext, type Track } from "../track.ts";

/** The next whole frames that start before `end`, or `null` if the source has not one more. */
export async function readFrames(
  reader: ByteCursor,
  format: AudioFormat,
  end = Infinity,
): Promise<PcmBlock | null> {
  const frameBytes = bytesPerFrame(format);
  if (!await reader.fill(frameBytes)) return null;
  const count = Math.min(reader.available, end - reader.position, BLOCK_BYTES);
  return { format, bytes: reader.take(count - count % frameBytes) };
}

export function warnOfPartialFrame({ reader, warn }: ReadContext): void {
  if (reader.available === 0) return;
  warn("truncated", `the audio is cut short: it ends ${reader.available} bytes into a frame.`);
}

/** PCM with no header, in a format that the user states. */
export function openRaw(input: ReadContext, format: AudioFormat): Track {
  const { reader } = input;
  const { size } = reader.source;
  const frameBytes = bytesPerFrame(format);
  const frames = size === null ? null : Math.floor(size / frameBytes);
  return {
    format,
    frames,
    async read() {
      const block = await readFrames(reader, format);
      if (!block) warnOfPartialFrame(input);
      return block;
    },
    seek: (frame) => Promise.resolve(reader.jump(Math.min(frame, frames!) * frameBytes)),
  };
}

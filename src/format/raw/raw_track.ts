import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { ByteReader } from "../../io/byte_reader.ts";
import { BLOCK_BYTES, type Input, type PcmBlock, type Track } from "../track.ts";

/** The next whole frames that start before `end`, or `null` if the source has not one more. */
export async function readFrames(
  reader: ByteReader,
  format: AudioFormat,
  end = Infinity,
): Promise<PcmBlock | null> {
  const frameBytes = bytesPerFrame(format);
  if (!await reader.fill(frameBytes)) return null;
  const count = Math.min(reader.available, end - reader.position, BLOCK_BYTES);
  return { format, bytes: reader.take(count - count % frameBytes) };
}

export function warnOfPartialFrame({ reader, warn }: Input): void {
  if (reader.available === 0) return;
  warn("truncated", `the audio is cut short: it ends ${reader.available} bytes into a frame.`);
}

/** PCM with no header, in a format that the user states. */
export function openRaw(input: Input, format: AudioFormat): Track {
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

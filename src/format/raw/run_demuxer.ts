import type { Demuxer } from "../demuxer.ts";
import type { ReadContext } from "../track.ts";
import type { BlockRun } from "./block_run.ts";

/**
 * The packets of a file whose audio is one run. `readTrailer` reads the chunks after the audio,
 * which on a stream can only be reached at the end.
 */
export function runDemuxer(
  input: ReadContext,
  kind: string,
  run: BlockRun,
  readTrailer?: () => Promise<unknown>,
): Demuxer {
  const { reader } = input;
  const { size } = reader.source;
  const frames = run.frames(size);
  if (size !== null) reader.jump(Math.min(run.start, size));
  return {
    setup: run.coding.setup,
    frames: frames < Infinity ? frames : null,
    async read() {
      const packets = await run.read(reader);
      if (packets) return packets;
      if (!run.isOver(reader)) run.warnOfEarlyEnd(input, kind);
      else if (size === null && readTrailer && await reader.skip(run.end - reader.position)) {
        await readTrailer();
      }
      return null;
    },
    seek(frame, preRollFrames) {
      reader.jump(run.offsetOf(frame - preRollFrames, size));
      return Promise.resolve();
    },
  };
}

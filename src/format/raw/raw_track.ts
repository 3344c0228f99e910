import type { AudioFormat } from "../../pcm/format.ts";
import type { Demuxer } from "../demuxer.ts";
import type { ReadContext, Track } from "../track.ts";
import { BlockRun, pcmCoding } from "./block_run.ts";
import { runDemuxer } from "./run_demuxer.ts";

/** For runs of PCM, which come one packet at a time and need neither a codec nor trimming. */
export function pcmTrack(demuxer: Demuxer, format: AudioFormat): Track {
  return {
    format,
    frames: demuxer.frames,
    async read() {
      const packet = (await demuxer.read())?.[0];
      return packet ? { format: packet.setup.format, bytes: packet.data } : null;
    },
    seek: (frame) => demuxer.seek(frame, 0),
  };
}

/** PCM with no header, in a format that the user states. */
export function openRaw(input: ReadContext, format: AudioFormat): Track {
  return pcmTrack(runDemuxer(input, "raw", new BlockRun(pcmCoding(format), 0, Infinity)), format);
}

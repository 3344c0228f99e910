/** MPEG audio frames, by themselves or as the content of a WAV file. */
import type { FrameHeader } from "../../codec/mp3/packet.ts";
import { optionally } from "../../io/byte_cursor.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import { ID3V1_BYTES, parseId3v1 } from "../tags/id3.ts";
import { isCountable, quiet, type ReadContext, unreadable } from "../track.ts";
import { expectFrame, findFrame } from "./frame.ts";
import { FrameWalker, type SkipWrapping } from "./frame_walker.ts";
import { parseSummary, type Summary } from "./summary.ts";

/** Tags at the end make a file longer than its summary says. More than this may be audio. */
const MAX_TRAILER_BYTES = 2048;
/** A local file up to this size has its frames counted if an old encoder stated their number. */
const MAX_RECOUNTED_BYTES = 64 * 1024 * 1024;
/** Inside another format, the first frame is looked for this far. */
const MAX_LEAD_BYTES = 128 * 1024;
/** A longer batch outlives V8's small collections, which then take 25 MB more for themselves. */
const BATCH_PACKETS = 16;

interface Length {
  readonly frames: number | null;
  readonly estimatedDuration?: number;
}

/** The summary, if it has gapless trims and describes the whole of the file's `bytes`. */
function wholeSummary(summary: Summary | null, bytes: number | null): Summary | null {
  const extra = bytes === null ? 0 : bytes - (summary?.bytes ?? NaN);
  const fits = extra >= 0 && extra <= MAX_TRAILER_BYTES;
  return summary?.frameCount && summary.startTrim > 0 && fits ? summary : null;
}

/**
 * The length that decoding will give, if the summary tells it. Old versions of LAME disagree on
 * whether the summary's own frame counts, but at a constant bitrate the size settles that.
 */
function statedFrames(summary: Summary, first: FrameHeader, canCount: boolean): number | null {
  const stated = summary.frameCount!;
  const meanFrameBytes = first.frames * first.bitrate / (8 * first.sampleRate);
  const bySize = Math.round((summary.bytes ?? NaN) / meanFrameBytes) - 1;
  const isSteady = summary.constantBitrate && first.freeBytes === 0;
  const confirmed = isSteady && bySize === stated;
  if (!confirmed && canCount) return null;
  const countsItself = isSteady && bySize === stated - 1 && !summary.countIsCertain;
  if (!confirmed && !countsItself && !summary.countIsCertain) return null;
  const endTrim = Math.max(summary.endTrim, countsItself ? first.frames : 0);
  return Math.max(0, stated * first.frames - summary.startTrim - endTrim);
}

async function countFrames(walker: FrameWalker): Promise<number> {
  while (await walker.fill()) while (walker.next());
  return Math.round(walker.position);
}

function estimate(summary: Summary | null, first: FrameHeader, bytes: number | null): Length {
  if (summary?.frameCount) {
    const share = bytes && summary.bytes ? bytes / summary.bytes : 1;
    const seconds = share * summary.frameCount * first.frames / first.sampleRate;
    return { frames: null, estimatedDuration: 1000 * seconds };
  }
  return {
    frames: null,
    estimatedDuration: bytes === null ? undefined : 8000 * bytes / first.bitrate,
  };
}

async function readLastTag({ reader, tags }: ReadContext): Promise<void> {
  const { size, remote } = reader.source;
  if (size === null || size <= ID3V1_BYTES || (remote && tags.record.title)) return;
  const last = await optionally(reader.scout(size - ID3V1_BYTES).read(ID3V1_BYTES));
  if (last) tags.add(parseId3v1(last), { weak: true });
}

export async function open(input: ReadContext, skipWrapping?: SkipWrapping): Promise<Demuxer> {
  const { reader } = input;
  const first = await expectFrame(reader) ??
    await findFrame(reader, reader.position + MAX_LEAD_BYTES);
  if (!first) throw unreadable("MP3 with no run of whole frames");
  const walker = new FrameWalker(input, first, skipWrapping);
  const bytes = reader.source.size === null ? null : reader.source.size - reader.position;
  const summary = parseSummary(reader.bytes.subarray(0, first.bytes), first);
  const whole = wholeSummary(summary, bytes);
  const isDoubted = whole !== null && !whole.countIsCertain && !reader.source.remote;
  const canCount = isCountable(reader.source) ||
    (isDoubted && bytes !== null && bytes <= MAX_RECOUNTED_BYTES);
  let frames = whole && statedFrames(whole, first, canCount);
  if (frames === null && canCount) {
    frames = await countFrames(new FrameWalker(quiet(input), first, skipWrapping));
  }
  await readLastTag(input);
  return {
    setup: walker.setup,
    ...(frames === null ? estimate(summary, first, bytes) : { frames }),
    async read() {
      const packets: StoredPacket[] = [];
      while (packets.length === 0 && await walker.fill()) {
        for (let packet; packets.length < BATCH_PACKETS && (packet = walker.next());) {
          packets.push(packet);
        }
      }
      return packets.length > 0 ? packets : null;
    },
    seek: (frame, preRollFrames) =>
      walker.seek(frame - preRollFrames, whole?.constantBitrate ? whole : null),
  };
}

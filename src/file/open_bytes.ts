/** Chooses who reads a source: one of our formats, the reader of lists, or the user's ffmpeg. */
import { onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { Unreadable } from "../format/track.ts";
import { ByteCursor } from "../io/byte_cursor.ts";
import type { ByteOrigin } from "../io/byte_origin.ts";
import { type Rewindable, rewindable } from "../io/rewindable.ts";
import { openTrack } from "./open_track.ts";
import type { OpenedTrack, Opening } from "./opening.ts";

/** `null` if the source is no list. */
async function openAsList(source: Rewindable, opening: Opening): Promise<OpenedTrack | null> {
  if (!opening.followLists) return null;
  return await (await import("./list/open_list.ts")).openList(source, opening);
}

export function isNamedAsList({ path, url }: ByteOrigin): boolean {
  return /\.(m3u8?|pls)$/i.test(url ? new URL(url).pathname : String(path));
}

async function choose(source: Rewindable, opening: Opening): Promise<OpenedTrack> {
  // A list with no header starts with a file's name, which may spell any format's signature.
  const list = isNamedAsList(source) && await openAsList(source, opening);
  if (list) return list;
  const input = { reader: new ByteCursor(source), tags: opening.tags, warn: opening.warn };
  const known = { seekable: source.size !== null, identity: source.identity };
  try {
    const [type, track] = await openTrack(input);
    return { ...known, type, track, decoder: "audiopipe" };
  } catch (error) {
    const isRefusal = error instanceof AudioError && error.code === "unsupported";
    if (!isRefusal || !source.canRewind) throw error;
    opening.signal.throwIfAborted();
    const list = await openAsList(source, opening);
    if (list) return list;
    if (!(error instanceof Unreadable && opening.useFfmpeg)) throw error;
    const { FfmpegTrack } = await import("./ffmpeg/ffmpeg_track.ts");
    const track = await FfmpegTrack.open(source, input, error, opening.signal);
    return { ...known, type: track.type, track, decoder: "ffmpeg" };
  }
}

/** The track is closed when the opening's signal aborts. */
export async function openBytes(bytes: ByteOrigin, opening: Opening): Promise<OpenedTrack> {
  const source = rewindable(bytes);
  const opened = await choose(source, opening);
  source.settle();
  onAbort(opening.signal, () => opened.track.close?.());
  return opened;
}

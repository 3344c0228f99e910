/** Reads an M3U or PLS list into entries, so that each is a track to skip and to seek in. */
import { AudioError } from "../core/errors.ts";
import { findFile } from "../file/list/find_file.ts";
import { checkEntryCount, readList, resolveEntry } from "../file/list/list_text.ts";
import { enter, MAX_FAILURES_IN_ROW } from "../file/list/open_list.ts";
import { type AudioSource, openSource } from "../file/open_source.ts";
import { type ListTrail, partOf } from "../file/opening.ts";
import { parseEntries } from "../format/playlist/entries.ts";
import { isHls } from "../format/playlist/hls.ts";
import { TagList } from "../format/tags/tag_list.ts";

export interface ListEntry {
  readonly source: string | URL;
  readonly title: string | null;
  readonly trail: ListTrail;
  /** What to open. It rejects for what the list may not name, and searches for a misspelt file. */
  locate(): Promise<string | URL>;
  /** Gives an error once so many have failed in a row that the rest of the list is given up. */
  countFailure(cause: unknown): AudioError | undefined;
}

/** `null` for an HLS stream, which is one track, and for what is no list at all. */
export async function readEntries(
  source: AudioSource,
  lists: ListTrail | undefined,
  signal: AbortSignal,
): Promise<ListEntry[] | null> {
  const opening = partOf({ signal, lists, tags: new TagList(), warn() {} });
  try {
    const bytes = await openSource(source, opening);
    const list = await readList(bytes);
    if (!list || isHls(list.lines)) return null;
    const trail = enter(bytes, opening).lists;
    const entries = parseEntries(list.lines);
    checkEntryCount(trail.counts.entries += entries.length);
    if (entries.length === 0) throw new AudioError("unsupported", "the list has no entries.");
    const countFailure = (cause: unknown) => {
      if (++trail.counts.failuresInRow < MAX_FAILURES_IN_ROW) return;
      const message = `${MAX_FAILURES_IN_ROW} entries of the list in a row cannot be read.`;
      return new AudioError("limit-exceeded", `${message} Correct the list.`, { cause });
    };
    return entries.map(({ location, title }) => {
      try {
        const source = resolveEntry(list, location);
        return { source, title, trail, countFailure, locate: () => findFile(source) };
      } catch (error) {
        const locate = () => Promise.reject(error);
        return { source: location, title, trail, countFailure, locate };
      }
    });
  } finally {
    opening.close();
  }
}

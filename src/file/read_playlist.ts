import { abortable } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkCallback, checkKeys, checkSignal } from "../core/checks.ts";
import { TagList } from "../format/tags/tag_list.ts";
import { type AudioSource, openSource } from "./open_source.ts";
import { type Opening, partOf } from "./opening.ts";

/** One entry of a list, as {@linkcode readPlaylist} gives it. */
export interface PlaylistEntry {
  /** A path or URL for `openAudio` or `play`. It may be another list. */
  readonly source: string | URL;
  /** As the list states it. */
  readonly title: string | null;
  /** In milliseconds, as the list states it. */
  readonly duration: number | null;
}

/** Options of {@linkcode readPlaylist}. */
export interface ReadPlaylistOptions {
  /** Called for each entry that is left out, such as a file named by a list from the network. */
  readonly onWarning?: (warning: AudioError) => void;
  /** Aborts the reading. */
  readonly signal?: AbortSignal;
}

async function readEntries(source: AudioSource, opening: Opening): Promise<PlaylistEntry[] | null> {
  const bytes = await openSource(source, opening);
  const [{ checkEntryCount, readList, resolveEntry }, { findFile }, { parseEntries }, { isHls }] =
    await Promise.all([
      import("./list/list_text.ts"),
      import("./list/find_file.ts"),
      import("../format/playlist/entries.ts"),
      import("../format/playlist/hls.ts"),
    ]);
  const list = await readList(bytes);
  if (!list || isHls(list.lines)) return null;
  const listed = parseEntries(list.lines);
  checkEntryCount(listed.length);
  const entries: PlaylistEntry[] = [];
  for (const { location, title, duration } of listed) {
    opening.signal.throwIfAborted();
    try {
      entries.push({ source: await findFile(resolveEntry(list, location)), title, duration });
    } catch (error) {
      if (!(error instanceof AudioError)) throw error;
      opening.warn(error.code, error.message);
    }
  }
  return entries;
}

/**
 * Reads the entries of an M3U or PLS list, and opens none of them. It gives `null` for anything
 * else, an HLS stream included, so that a player can tell a list from a track.
 *
 * A list may be UTF-8, UTF-16 or Latin-1. Paths are relative to the list, with either slash. A file
 * that is not there is also looked for in another letter case, and with `%20` and the like decoded.
 *
 * Rejects with `invalid-option`, `not-found`, `permission-denied`, `io`, `network` or
 * `limit-exceeded`.
 *
 * @example
 * ```ts
 * import { readPlaylist } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const list = new Blob(["#EXTM3U\n#EXTINF:-1,Jazz\nhttps://radio.example/jazz\n"]);
 * const [entry] = await readPlaylist(list) ?? [];
 * assert.deepEqual([`${entry.source}`, entry.title], ["https://radio.example/jazz", "Jazz"]);
 * ```
 */
export async function readPlaylist(
  source: AudioSource,
  options: ReadPlaylistOptions = {},
): Promise<PlaylistEntry[] | null> {
  checkKeys("readPlaylist", options, ["onWarning", "signal"]);
  const { onWarning, signal = new AbortController().signal } = options;
  checkCallback("onWarning", onWarning);
  checkSignal(signal);
  const warn: Opening["warn"] = (code, message) => onWarning?.(new AudioError(code, message));
  const opening = partOf({ signal, tags: new TagList(), warn });
  try {
    return await abortable(readEntries(source, opening), signal);
  } finally {
    opening.close();
  }
}

/** The edit list, which says what stretches of a track are played, and in which order. */
import { AudioError } from "../../core/errors.ts";
import { NO_BYTES } from "../../io/bytes.ts";
import { fieldAt, timeBytesOf, VERSION_BYTES } from "./boxes.ts";
import type { Movie } from "./movie.ts";
import { tableDuration } from "./samples.ts";

const MAX_EDITS = 1000;

/** In frames of the track. */
export interface Edit {
  from: number;
  to: number;
}

/**
 * Edits that only wait or hold a frame are left out, as they keep sound in step with a picture.
 * `firstTime` is when the track's first sample is due, in its ticks.
 */
export function parseEdits(movie: Movie, firstTime: number): Edit[] {
  const { elst = NO_BYTES, entry, timescale, movieTimescale } = movie;
  const { sampleRate } = entry.setup.format;
  const timeBytes = timeBytesOf(elst);
  const rowBytes = 2 * timeBytes + 4;
  const start = VERSION_BYTES + 4;
  const count = Math.min(
    fieldAt(elst, VERSION_BYTES),
    Math.floor((elst.length - start) / rowBytes),
  );
  if (count > MAX_EDITS) {
    const message = `the MP4 file has ${count} edits; the limit is ${MAX_EDITS}.`;
    throw new AudioError("limit-exceeded", message);
  }
  // An edit's length counts in the movie's ticks, which are usually milliseconds. An end that is
  // within one of them of the next start, or of the track's end, is meant to be just there.
  const tick = sampleRate / movieTimescale;
  const trackEnd = tableDuration(movie.stbl) * sampleRate / timescale;
  const edits: Edit[] = [];
  for (let row = 0, at = start; row < count; row++, at += rowBytes) {
    const isWait = elst[at + timeBytes] >= 0x80;
    if (isWait || fieldAt(elst, at + 2 * timeBytes) === 0) continue;
    const [length, time] = [at, at + timeBytes].map((field) => fieldAt(elst, field, timeBytes));
    const from = Math.round((time < firstTime ? time : time - firstTime) * sampleRate / timescale);
    const to = from + Math.round(length * tick);
    // The writer of fragments cannot know the length yet.
    const isOpen = row === count - 1 && (length === 0 || movie.defaults !== null);
    const reachesEnd = isOpen || (movie.defaults === null && to + tick > trackEnd);
    const last = edits.at(-1);
    if (last && Math.abs(from - last.to) < tick) last.to = reachesEnd ? Infinity : to;
    else edits.push({ from, to: reachesEnd ? Infinity : to });
  }
  if (edits.length === 0) edits.push({ from: 0, to: Infinity });
  // Chromium's recorder leaves the encoder's look-ahead to the codec's own header.
  edits[0].from ||= Math.min(entry.preSkip, edits[0].to);
  return edits;
}

/** The contract between `AudioFile` and the reader of each type of file. */
import { AudioError, type AudioErrorCode } from "../core/errors.ts";
import { type AudioFormat, MAX_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE } from "../pcm/format.ts";
import type { ByteCursor } from "../io/byte_cursor.ts";
import type { ByteOrigin } from "../io/byte_origin.ts";
import type { TagList } from "./tags/tag_list.ts";

/** What a reader works with. */
export interface ReadContext {
  readonly reader: ByteCursor;
  readonly tags: TagList;
  /** Reports a fault that reading gets past. Throws it when the user asked for strictness. */
  warn(code: AudioErrorCode, message: string): void;
}

/** Whole frames, valid until the track's next call. The format may change along a chain. */
export interface PcmBlock {
  readonly format: AudioFormat;
  readonly bytes: Uint8Array;
}

/** The audio of one file. One call at a time; `close` may come at any moment. */
export interface Track {
  /** What the audio is delivered as when nothing else is asked for. */
  readonly format: AudioFormat;
  /** Exact, at the rate of `format`. */
  readonly frames: number | null;
  /** In milliseconds, where only an estimate can be had. */
  readonly estimatedDuration?: number;
  /** Never waits for more input while it has audio to give. `output` is what it will become. */
  read(output: AudioFormat): Promise<PcmBlock | null>;
  /** Makes `frame` the next one read. Only called when the source has a size. */
  seek(frame: number): Promise<void>;
  /** Tells it that all the rest is wanted as fast as can be, so that it may work far ahead. */
  readInBulk?(): void;
  close?(): void;
}

/** A block ends once it holds this much, which keeps each turn of the event loop short. */
export const BLOCK_BYTES = 64 * 1024;

/** Where frames can only be counted one packet at a time, a local file up to this size is. */
const MAX_COUNTED_BYTES = 4 * 1024 * 1024;

export function isCountable({ size, remote }: ByteOrigin): boolean {
  return size !== null && size <= MAX_COUNTED_BYTES && !remote;
}

/** The same input on a cursor of its own, for a pass whose faults the real one will report. */
export function quiet({ reader, tags }: ReadContext): ReadContext {
  return { reader: reader.scout(reader.position), tags, warn() {} };
}

export function checkClaims(kind: string, sampleRate: number, channels: number): void {
  const claims = [
    [sampleRate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, "frames a second"],
    [channels, 1, MAX_CHANNELS, "channels"],
  ] as const;
  for (const [value, min, max, unit] of claims) {
    if (value >= min && value <= max) continue;
    throw new AudioError(
      value === 0 ? "corrupt" : "limit-exceeded",
      `the ${kind} header claims ${value} ${unit}; the limits are ${min} to ${max}.`,
    );
  }
}

export function endsInHeader(kind: string): AudioError {
  return new AudioError(
    "truncated",
    `the ${kind} file is cut short: it ends in its header, before any audio. Fetch it again.`,
  );
}

/** The refusal of what may well be audio, in a format or codec that audiopipe has no reader for. */
export class Unreadable extends AudioError {
  /** Completes "this is …". `null` if the type of the file is unknown. */
  readonly what: string | null;
  /** The exact length that the container states, in seconds. What is decoded past it is padding. */
  unpaddedSeconds?: number;

  constructor(what: string | null, message: string) {
    super("unsupported", message);
    this.what = what;
  }
}

/** `what` completes "this is …". */
export function unreadable(what: string): Unreadable {
  return new Unreadable(
    what,
    `this is ${what}, which audiopipe does not read. Convert it first, for example with ffmpeg.`,
  );
}

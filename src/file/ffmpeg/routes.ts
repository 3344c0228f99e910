/**
 * The ways in which a source reaches ffmpeg. Deno's permissions do not bind a child, so each way
 * allows it no protocol or format with which the content could name another file or a URL.
 */
import { startsAdts } from "../../format/adts/frame.ts";
import { ByteCursor } from "../../io/byte_cursor.ts";
import type { ByteOrigin } from "../../io/byte_origin.ts";
import { idAt } from "../../io/bytes.ts";
import { identityOf } from "../../io/file_origin.ts";
import { indexFirst, type Piece } from "./mp4_order.ts";

export interface Route {
  /** ffmpeg's options for its input, with the input's name. */
  readonly args: readonly string[];
  /** What is sent to its stdin. Without them, it opens the file itself. */
  readonly pieces?: readonly Piece[];
  /** The most bytes that may be sent. */
  readonly maxBytes?: number;
}

/** Formats that open nothing but their own file. Any other is read from a pipe. */
const CLOSED_FORMATS = "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,matroska,mov," +
  "mp3,mpc,mpc8,mpeg,mpegts,ogg,tak,tta,w64,wav,wv";

/** So that a stream that never ends cannot fill the disk. */
const MAX_SPOOLED_BYTES = 4 * 1024 ** 3;
/** In microseconds. ffmpeg would otherwise listen to a broadcast for five seconds first. */
const LIVE_ANALYSIS = "1000000";

/** The name by which a child finds the very file that we have open, if there is one. */
export function sharedPath({ path, identity }: ByteOrigin): string | null {
  if (path === undefined || identity === undefined) return null;
  try {
    const name = path instanceof URL ? decodeURIComponent(path.pathname) : path;
    // Such a name means another file in each process.
    if (/^\/(dev|proc)\//.test(name)) return null;
    if (Deno.permissions.querySync({ name: "read", path: name }).state !== "granted") return null;
    return identityOf(Deno.statSync(name)) === identity ? name : null;
  } catch {
    // It has been moved or removed, and our own handle still reads it.
    return null;
  }
}

/** ffmpeg keeps what it is sent in a nameless temporary file, in which it can go back. */
const SPOOLED: Route = {
  args: ["-protocol_whitelist", "cache,pipe", "-read_ahead_limit", "-1", "-i", "cache:pipe:0"],
  pieces: [{ start: 0, end: Infinity }],
  maxBytes: MAX_SPOOLED_BYTES,
};

export class Routes {
  readonly #source: ByteOrigin;
  /** Where ADTS frames start. ffmpeg takes long to find them after other bytes. */
  readonly #adtsStart: number | null;

  private constructor(source: ByteOrigin, adtsStart: number | null) {
    this.#source = source;
    this.#adtsStart = adtsStart;
  }

  /** `reader` stands where our own readers gave up. */
  static async of(reader: ByteCursor, what: string | null): Promise<Routes> {
    const isAdts = what === "AAC" && await startsAdts(reader);
    return new Routes(reader.source, isAdts ? reader.position : null);
  }

  /** The best first. Only a source with a size has more than one. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Route> {
    const path = sharedPath(this.#source);
    if (path !== null) {
      const only = ["-protocol_whitelist", "file", "-format_whitelist", CLOSED_FORMATS];
      const skip = this.#adtsStart ? ["-skip_initial_bytes", `${this.#adtsStart}`] : [];
      // The prefix keeps a name such as "-x" or "concat:a|b" a name.
      yield { args: [...only, ...skip, ...this.#format(), "-i", `file:${path}`] };
    }
    const piped = await this.#piped();
    if (piped) yield piped;
    if (!piped || this.#source.size !== null) yield SPOOLED;
  }

  #format(): string[] {
    return this.#adtsStart === null ? [] : ["-f", "aac"];
  }

  /** `null` for a file whose table of packets may come after them. */
  async #piped(): Promise<Route | null> {
    const reader = new ByteCursor(this.#source);
    await reader.fill(8);
    if (idAt(reader.bytes, 0) === "caff") return null;
    const isMp4 = /^(ftyp|moov|mdat|free|skip|wide)$/.test(idAt(reader.bytes, 4));
    const whole = [{ start: this.#adtsStart ?? 0, end: Infinity }];
    const pieces = isMp4 ? await indexFirst(reader) : whole;
    const haste = this.#source.size === null ? ["-analyzeduration", LIVE_ANALYSIS] : [];
    const args = ["-protocol_whitelist", "pipe", ...haste, ...this.#format(), "-i", "pipe:0"];
    return pieces && { args, pieces };
  }
}

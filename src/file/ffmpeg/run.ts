/** One ffmpeg process, which is sent a source and gives floats. */
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { ignore, onAbort } from "../../core/abort.ts";
import { deferred } from "../../core/deferred.ts";
import { AudioError } from "../../core/errors.ts";
import { BLOCK_BYTES, type PcmBlock } from "../../format/track.ts";
import { parseFormat } from "../../format/wav/chunks.ts";
import { ByteCursor } from "../../io/byte_cursor.ts";
import { type ByteOrigin, streamOrigin } from "../../io/byte_origin.ts";
import { idAt, viewOf } from "../../io/bytes.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { spawnFfmpeg } from "./program.ts";
import { Report } from "./report.ts";
import type { Route } from "./routes.ts";

const QUIET = ["-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info"];
const AUDIO_ONLY = ["-vn", "-sn", "-dn", "-map_metadata", "-1", "-map_chapters", "-1"];
/**
 * A lossy codec needs the packets before a jump's target. ffmpeg drops them itself, by their
 * timestamps, since some versions give nothing for the first one and counting would then be off.
 */
const PRE_ROLL_SECONDS = 1;
const RIFF_HEADER_BYTES = 12;
const CHUNK_HEADER_BYTES = 8;
const MAX_LINE_CHARACTERS = 64 * 1024;

export interface RunOptions {
  readonly source: ByteOrigin;
  readonly route: Route;
  /** The floats to ask for. */
  readonly bits: 32 | 64;
  /** Where the audio starts. */
  readonly startSeconds?: number;
  readonly signal: AbortSignal;
}

export class Run {
  readonly report: Report = new Report();
  /** Set by `start`. */
  format!: AudioFormat;
  readonly #child: Deno.ChildProcess;
  readonly #pcm: ByteCursor;
  readonly #described = deferred();
  readonly #exited: Promise<Deno.CommandStatus>;
  readonly #fed: Promise<void>;
  readonly #stopListening: () => void;
  /** An error of the source, which waits until the audio before it is out. */
  #failure?: { error: unknown };
  #stopped = false;

  /** Throws `permission-denied` or `library-missing`. */
  constructor({ source, route, bits, startSeconds, signal }: RunOptions) {
    signal.throwIfAborted();
    const jump = startSeconds ? ["-ss", `${startSeconds - PRE_ROLL_SECONDS}`] : [];
    const trim = startSeconds ? ["-ss", `${PRE_ROLL_SECONDS}`] : [];
    const output = [...AUDIO_ONLY, "-c:a", `pcm_f${bits}le`, "-f", "wav", "pipe:1"];
    const args = [...QUIET, ...jump, ...route.args, ...trim, ...output];
    const child = this.#child = spawnFfmpeg(args, route.pieces ? "piped" : "null");
    handleOpened();
    this.#pcm = new ByteCursor(streamOrigin(child.stdout));
    this.#exited = this.#readReport().then(() => child.status);
    this.#fed = route.pieces ? this.#feed(source, route) : Promise.resolve();
    this.#stopListening = onAbort(signal, () => this.stop());
  }

  /** Waits for the format of the audio. False if ffmpeg gave up. */
  start(): Promise<boolean> {
    return this.#waitFor(async () => {
      const format = await this.#readHeader();
      if (!format) {
        await this.#finish();
        return false;
      }
      await this.#described.promise;
      this.format = format;
      return true;
    });
  }

  /** Waits for the first audio. A format that must seek may give none on a pipe, and no error. */
  hasAudio(): Promise<boolean> {
    return this.#waitFor(async () => {
      if (await this.#pcm.fill(1)) return true;
      await this.#finish();
      return false;
    });
  }

  /** `null` at the end. Rejects if the source or ffmpeg has failed. */
  read(): Promise<PcmBlock | null> {
    return this.#waitFor(async () => {
      const [pcm, format] = [this.#pcm, this.format];
      const frameBytes = bytesPerFrame(format);
      if (await pcm.fill(frameBytes)) {
        return { format, bytes: pcm.take(pcm.available - pcm.available % frameBytes) };
      }
      const { success, signal, code } = await this.#finish();
      if (success || this.#stopped) return null;
      const { firstError } = this.report;
      if (signal || !firstError) {
        throw new AudioError("io", `ffmpeg ended early, with ${signal ?? `status ${code}`}.`);
      }
      throw new AudioError("corrupt", `the file is damaged, and ffmpeg gave up: ${firstError}.`);
    });
  }

  /** Ends the process. Resolves once it is gone and the source is free for another run. */
  async stop(): Promise<void> {
    if (!this.#stopped) {
      this.#stopped = true;
      handleClosed();
      this.#stopListening();
      this.#child.ref();
      this.#pcm.source.close();
      try {
        this.#child.kill("SIGKILL");
      } catch {
        // It has ended by itself.
      }
    }
    await Promise.all([this.#exited, this.#fed]);
  }

  /** The child keeps our process alive only while it is waited for, as an open file would. */
  async #waitFor<T>(work: () => Promise<T>): Promise<T> {
    this.#child.ref();
    try {
      return await work();
    } finally {
      if (!this.#stopped) this.#child.unref();
    }
  }

  async #finish(): Promise<Deno.CommandStatus> {
    const status = await this.#exited;
    if (this.#failure) throw this.#failure.error;
    return status;
  }

  async #readHeader(): Promise<AudioFormat | null> {
    const reader = this.#pcm;
    let format: AudioFormat | null = null;
    await reader.skip(RIFF_HEADER_BYTES);
    while (await reader.fill(CHUNK_HEADER_BYTES)) {
      const header = reader.take(CHUNK_HEADER_BYTES);
      const [id, size] = [idAt(header, 0), viewOf(header).getUint32(4, true)];
      if (id === "data") return format;
      const body = await reader.read(size + size % 2);
      if (id === "fmt ") format = parseFormat(body, true).setup.format;
    }
    return null;
  }

  async #readReport(): Promise<void> {
    const decoder = new TextDecoder();
    let rest = "";
    for await (const bytes of this.#child.stderr) {
      const lines = (rest + decoder.decode(bytes, { stream: true })).split(/\r?\n/);
      rest = lines.pop()!.slice(0, MAX_LINE_CHARACTERS);
      for (const line of lines) this.report.take(line);
      if (this.report.isComplete) this.#described.resolve();
    }
    this.#described.resolve();
  }

  async #feed(source: ByteOrigin, { pieces = [], maxBytes = Infinity }: Route): Promise<void> {
    const writer = this.#child.stdin.getWriter();
    // A write fails when ffmpeg has all that it wants, or has given up and will say why.
    const send = (bytes: Uint8Array) => writer.write(bytes).then(() => !this.#stopped, () => false);
    const buffer = new Uint8Array(BLOCK_BYTES);
    try {
      for (const piece of pieces) {
        if (piece instanceof Uint8Array) {
          if (!await send(piece)) return;
          continue;
        }
        for (let at = piece.start, count; at < piece.end; at += count) {
          count = await source.read(at, buffer.subarray(0, piece.end - at));
          if (count === 0) break;
          if (at + count > maxBytes) {
            const message = `this file's index comes after more than ${maxBytes} bytes of audio.`;
            throw new AudioError("limit-exceeded", `${message} Save it and open the file.`);
          }
          if (!await send(buffer.subarray(0, count))) return;
        }
      }
    } catch (error) {
      this.#failure = { error };
    } finally {
      await writer.close().catch(ignore);
    }
  }
}

import { AudioError } from "../../core/errors.ts";
import {
  type PcmBlock,
  type ReadContext,
  type Track,
  type Unreadable,
  unreadable,
} from "../../format/track.ts";
import type { Rewindable } from "../../io/rewindable.ts";
import { type AudioFormat, audioFormat, bytesPerFrame, NATIVE_ORDER } from "../../pcm/format.ts";
import type { AudioFile } from "../audio_file.ts";
import { FORMATS } from "../table.ts";
import type { Report } from "./report.ts";
import { Routes, sharedPath } from "./routes.ts";
import { Run, type RunOptions } from "./run.ts";

/** ffmpeg's names for the formats that have another here. */
const TYPES: Readonly<Record<string, string>> = { mov: "mp4", matroska: "webm" };
/** Formats whose timestamps count frames, so that a jump by time lands on the exact one. */
const EXACT_DEMUXERS = ["mov", "wv", "tta"];
/** Decoding this far takes about as long as starting ffmpeg anew. */
const MAX_SKIPPED_SECONDS = 30;
/** Headers are often a little off, so only audio that falls this short of one counts as cut. */
const CUT_SHARE = 0.9;
const CUT_MILLISECONDS = 250;
/** ffmpeg states a length to this many milliseconds. */
const DURATION_STEP = 10;
const CUT = /partial file|ended prematurely/i;
/** What ffmpeg says when its reader stops, which on a pipe it also does at WavPack's tags. */
const AT_END = /^(Invalid block header|(cache:)?pipe:0: |file:|Error during demuxing)/;

/** Keeps the code `unsupported`, which programs already catch for these files. */
function refuse({ what, message }: Unreadable, trouble: string, cause?: unknown): AudioError {
  const full = what === null
    ? `${message} ffmpeg reads more types, but ${trouble}`
    : `this is ${what}, which audiopipe reads through ffmpeg, but ${trouble}`;
  return new AudioError("unsupported", full, { cause });
}

function startRun(options: RunOptions, refusal: Unreadable): Run {
  try {
    return new Run(options);
  } catch (error) {
    if (!(error instanceof AudioError) || options.signal.aborted) throw error;
    throw refuse(refusal, error.message, error);
  }
}

/** Audio that the user's ffmpeg decodes. */
export class FfmpegTrack implements Track {
  readonly type: AudioFile["type"];
  readonly format: AudioFormat;
  readonly frames = null;
  readonly estimatedDuration?: number;
  readonly #input: ReadContext;
  readonly #routes: Routes;
  /** Of the first run, which saw the file from its start. */
  readonly #report: Report;
  #options: RunOptions;
  #run: Run;
  /** The frame that ffmpeg gives next, and the first one that is wanted. */
  #position = 0;
  #target = 0;
  /** Where an MP4 file's padding starts. ffmpeg 5 decodes it, which is a gap before the next track. */
  #end = Infinity;
  #lastFault?: string;
  #isCut = false;

  private constructor(input: ReadContext, routes: Routes, options: RunOptions, run: Run) {
    const { demuxer, sampleFormat, duration, tags } = this.#report = run.report;
    const known = FORMATS.find(({ type }) => type === (TYPES[demuxer] ?? demuxer));
    this.type = known?.type ?? (demuxer === "aac" ? "aac" : "other");
    this.format = audioFormat({ ...run.format, sampleFormat, byteOrder: NATIVE_ORDER });
    this.estimatedDuration = duration;
    this.#input = input;
    this.#routes = routes;
    this.#options = options;
    this.#run = run;
    input.tags.add(tags, { weak: true });
  }

  /** `refusal` is why our own readers did not take the source. ffmpeg ends when `signal` aborts. */
  static async open(
    source: Rewindable,
    input: ReadContext,
    refusal: Unreadable,
    signal: AbortSignal,
  ): Promise<FfmpegTrack> {
    const routes = await Routes.of(input.reader, refusal.what);
    let run: Run | undefined;
    for await (const route of routes) {
      await run?.stop();
      let options: RunOptions = { source, route, bits: 32, signal };
      run = startRun(options, refusal);
      let started = await run.start();
      // A 32-bit float holds 24 bits exactly, which is all that nearly every file has.
      if (started && /s32|f64/.test(run.report.sampleFormat) && source.canRewind) {
        await run.stop();
        run = new Run(options = { ...options, bits: 64 });
        started = await run.start();
      }
      const isNoise = refusal.what === null && run.report.isFormatGuessed;
      if (started && !isNoise && await run.hasAudio()) {
        const track = new FfmpegTrack(input, routes, options, run);
        track.#end = Math.round((refusal.unpaddedSeconds ?? Infinity) * track.format.sampleRate);
        return track;
      }
      // On a pipe, ffmpeg has tried every format that it knows.
      const isUnknown = refusal.what === null && (isNoise || run.report.demuxer === "");
      if (isUnknown && route.pieces) throw refusal;
    }
    const why = run!.report.firstError ?? "it finds no audio";
    if (/does not contain any stream/.test(why)) {
      throw new AudioError("unsupported", "this file has no audio track. Check the source.");
    }
    if (/^Missing packet table/.test(why)) {
      throw new AudioError(
        "truncated",
        "the CAF file is cut short: its packet table is missing, and the audio cannot be found " +
          "without it. Fetch it again.",
      );
    }
    const what = refusal.what ?? `a file of the type "${run!.report.demuxer}"`;
    const wayOut = source.size === null ? " Save it and open the file." : "";
    throw refuse(unreadable(what), `ffmpeg cannot read it: ${why}.${wayOut}`);
  }

  async read(): Promise<PcmBlock | null> {
    for (;;) {
      const block = await this.#run.read();
      this.#warnOfFaults();
      if (!block) {
        this.#warnOfCut();
        return null;
      }
      const frameBytes = bytesPerFrame(block.format);
      const early = Math.max(0, this.#target - this.#position) * frameBytes;
      const unpadded = Math.max(0, this.#end - this.#position) * frameBytes;
      this.#position += block.bytes.length / frameBytes;
      const bytes = block.bytes.subarray(early, unpadded);
      if (bytes.length > 0) return { ...block, bytes };
    }
  }

  async seek(frame: number): Promise<void> {
    const { sampleRate } = this.format;
    const { demuxer, hasVideo } = this.#report;
    const { source, route } = this.#options;
    this.#target = frame;
    const byPath = !route.pieces && sharedPath(source) !== null;
    // Beside video, ffmpeg's clock need not start with the first frame of audio.
    const canJump = byPath && EXACT_DEMUXERS.includes(demuxer) && !hasVideo;
    const isAhead = frame >= this.#position;
    const distance = (isAhead ? frame - this.#position : frame) / sampleRate;
    const jumps = canJump && distance > MAX_SKIPPED_SECONDS;
    if (isAhead && !jumps) return;
    await this.#run.stop();
    if (!route.pieces && !byPath) await this.#leavePath();
    const startSeconds = jumps ? Math.floor(frame / sampleRate) : 0;
    this.#isCut = false;
    this.#position = startSeconds * sampleRate;
    this.#run = new Run({ ...this.#options, startSeconds });
    if (await this.#run.start()) return;
    const why = this.#run.report.firstError ?? "it gave no reason";
    throw new AudioError("io", `ffmpeg cannot read the file again: ${why}. Open it again.`);
  }

  /** The file's name now leads elsewhere, so it is sent from the handle that we hold. */
  async #leavePath(): Promise<void> {
    for await (const route of this.#routes) {
      this.#options = { ...this.#options, route };
      return;
    }
  }

  /** ffmpeg runs ahead of what has been read, so it cannot be told where a fault lies. */
  #warnOfFaults(): void {
    const faults = this.#run.report.faults.splice(0);
    // One damaged packet makes several lines, of which the first names the cause.
    const [fault] = faults.filter((line) => !AT_END.test(line));
    this.#isCut ||= faults.some((line) => CUT.test(line));
    if (fault === undefined || fault === this.#lastFault || this.#isCut) return;
    this.#lastFault = fault;
    this.#input.warn("corrupt", `the file is damaged, and ffmpeg goes on past it: ${fault}.`);
  }

  #warnOfCut(): void {
    const { demuxer, duration = 0, isDurationGuessed, hasVideo } = this.#report;
    const found = 1000 * this.#position / this.format.sampleRate;
    // An MP4 file's length may include gaps, and ffmpeg tells of a cut one by itself.
    const isTrusted = !isDurationGuessed && !hasVideo && demuxer !== "mov";
    const least = EXACT_DEMUXERS.includes(demuxer)
      ? duration - DURATION_STEP
      : Math.min(CUT_SHARE * duration, duration - CUT_MILLISECONDS);
    if (!this.#isCut && !(isTrusted && found < least)) return;
    const seconds = (found / 1000).toFixed(2);
    this.#input.warn("truncated", `the file is cut short: its audio ends after ${seconds} s.`);
  }
}

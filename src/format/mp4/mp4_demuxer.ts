import type { CodecSetup } from "../../codec/packet.ts";
import { optionally } from "../../io/byte_cursor.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import type { ReadContext } from "../track.ts";
import { type Edit, parseEdits } from "./edits.ts";
import { readMovie } from "./movie.ts";
import { SampleCursor } from "./sample_cursor.ts";
import { withFirstPacket } from "./sample_entry.ts";
import { tableDuration } from "./samples.ts";

/** The most that is read to learn the length: enough for some 2,000 local fragments. */
const MAX_MEASURED_BYTES = 16 * 1024 * 1024;
const MAX_REMOTE_MEASURED_BYTES = 256 * 1024;
/** Decoded and dropped before an edit of lossy audio, so that its start comes out right. */
const EDIT_PRE_ROLL_FRAMES = 48_000;

const lengthOf = ({ from, to }: Edit) => Math.max(0, to - from);

/** The audio of an MP4 or QuickTime file, plain or in fragments, as its edit list arranges it. */
class Mp4Demuxer implements Demuxer {
  readonly setup: CodecSetup;
  frames: number | null = null;
  estimatedDuration?: number;
  readonly #input: ReadContext;
  readonly #cursor: SampleCursor;
  readonly #edits: Edit[];
  /** The edit that is being read, and the frame of the whole at which it starts. */
  #edit = 0;
  #editStart = 0;
  /** A frame of the track to move to before the next read. */
  #wanted: number | null;
  #packetSetup: CodecSetup;

  constructor(input: ReadContext, cursor: SampleCursor) {
    this.#input = input;
    this.#cursor = cursor;
    this.setup = this.#packetSetup = cursor.movie.entry.setup;
    this.#edits = parseEdits(cursor.movie, cursor.firstTime);
    this.#wanted = this.#leadIn(this.#edits[0]);
  }

  async measure(): Promise<void> {
    const { reader, tags } = this.#input;
    const { size, remote } = reader.source;
    const { stbl, timescale, defaults, statedDuration } = this.#cursor.movie;
    const { sampleRate } = this.setup.format;
    const played = (trackFrames: number) =>
      this.#edits.reduce(
        (sum, { from, to }) => sum + lengthOf({ from, to: Math.min(to, trackFrames) }),
        0,
      );
    let trackFrames = defaults ? null : tableDuration(stbl) * sampleRate / timescale;
    if (size !== null) {
      const budget = remote ? MAX_REMOTE_MEASURED_BYTES : MAX_MEASURED_BYTES;
      const quiet = { reader: reader.scout(0, budget), tags, warn() {} };
      const scout = this.#cursor.scout(quiet);
      if (await optionally(scout.rewind(0).then(() => scout.skipTo(Infinity))) !== null) {
        for (const edit of this.#edits) edit.to = Math.min(edit.to, scout.position);
        this.frames = played(scout.position);
        return;
      }
      trackFrames ??= scout.position * size / Math.max(1, quiet.reader.position);
    }
    const estimate = trackFrames === null ? undefined : 1000 * played(trackFrames) / sampleRate;
    this.estimatedDuration = statedDuration ?? estimate;
  }

  async read(): Promise<StoredPacket[] | null> {
    const cursor = this.#cursor;
    while (this.#edit < this.#edits.length) {
      if (this.#wanted !== null && !await this.#move(this.#wanted)) return null;
      const { from, to } = this.#edits[this.#edit];
      const packets: StoredPacket[] = [];
      let data = await cursor.load();
      let isOver = data === null;
      for (; data && !isOver; data = cursor.peek()) {
        const start = cursor.position;
        const frames = cursor.framesOf(data);
        const keepFrom = Math.max(0, Math.min(frames, from - start));
        const keepTo = Math.max(keepFrom, Math.min(frames, to - start));
        const position = this.#editStart + start - from;
        packets.push({ data, setup: this.#packetSetup, position, keepFrom, keepTo });
        // The next edit may start in the packet in which this one ends.
        isOver = start + frames > to;
        if (!isOver) cursor.advance(frames);
      }
      if (isOver) this.#nextEdit();
      if (packets.length > 0) return packets;
    }
    return null;
  }

  seek(frame: number, preRollFrames: number): Promise<void> {
    this.#edit = this.#editStart = 0;
    while (
      this.#edit + 1 < this.#edits.length &&
      frame >= this.#editStart + lengthOf(this.#edits[this.#edit])
    ) {
      this.#nextEdit();
    }
    const { from, to } = this.#edits[this.#edit];
    this.#wanted = Math.min(to, from + frame - this.#editStart) - preRollFrames;
    return this.#cursor.rewind(this.#wanted);
  }

  #leadIn({ from }: Edit): number {
    return from - (this.#cursor.movie.entry.isLossy ? EDIT_PRE_ROLL_FRAMES : 0);
  }

  #nextEdit(): void {
    this.#editStart += lengthOf(this.#edits[this.#edit++]);
    const edit = this.#edits[this.#edit];
    this.#wanted = edit ? this.#leadIn(edit) : null;
  }

  /** False if the edit lies behind, in a stream. */
  async #move(frame: number): Promise<boolean> {
    const cursor = this.#cursor;
    this.#wanted = null;
    if (this.#input.reader.source.size !== null && Math.max(0, frame) < cursor.position) {
      await cursor.rewind(frame);
      this.#packetSetup = { ...this.setup };
    } else if (
      this.#input.reader.source.size === null && this.#edits[this.#edit].from < cursor.position
    ) {
      this.#edit = this.#edits.length;
      this.#input.warn(
        "unsupported",
        "this MP4 file's edit list goes back, which a stream cannot, so the rest is left out. " +
          "Save it and open the file.",
      );
      return false;
    }
    await cursor.skipTo(frame);
    return true;
  }
}

export async function open(given: ReadContext): Promise<Demuxer> {
  const [movie, reader] = await readMovie(given);
  const input = { ...given, reader };
  const cursor = new SampleCursor(input, movie);
  await cursor.rewind(0);
  const first = await cursor.load();
  if (first) cursor.movie = { ...movie, entry: withFirstPacket(movie.entry, first) };
  const demuxer = new Mp4Demuxer(input, cursor);
  await demuxer.measure();
  return demuxer;
}

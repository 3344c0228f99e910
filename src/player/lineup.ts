import type { AudioFormat } from "../pcm/format.ts";
import type { PlayerOptions } from "./player_types.ts";
import { replayGain, type ReplayGainMode } from "./replay_gain.ts";
import { Splicer } from "./splicer.ts";
import { type Tags, TrackReader } from "./track_reader.ts";

/** Milliseconds that are decoded beyond the device's queue, to cover the opening of a local file. */
const READ_AHEAD = 500;
/** The next track is opened this many milliseconds early, since a server may take that long. */
const OPEN_AHEAD = 5000;
/** In milliseconds. A jump into the middle of a wave would click. */
const SEEK_FADE = 2;

export type Listeners = Required<Pick<PlayerOptions, "onTrack" | "onTags" | "onEnd" | "onError">>;

/** From this frame on a track sounds with these tags, or it is over. */
interface Mark {
  frame: number;
  readonly track: TrackReader;
  readonly tags: Tags;
  readonly isEnd: boolean;
}

function sameTags(a: Tags, b: Tags): boolean {
  return a === b || Object.keys({ ...a, ...b }).every((name) => a[name] === b[name]);
}

/**
 * The synchronous core of a player: its tracks, and where each lies in the output. Reading runs
 * ahead of hearing, so it leaves marks on the way, and tells of each when its frame has been heard.
 */
export class Lineup {
  /** The first is the one that is heard. */
  tracks: TrackReader[] = [];
  /** Absent until the device's format is known. */
  splicer?: Splicer;

  readonly #crossfade: number;
  readonly #replayGain: ReplayGainMode;
  readonly #listeners: Listeners;
  #marks: Mark[] = [];
  /** The frame of the output at which each track begins, once it does. */
  readonly #beginnings = new Map<TrackReader, number>();
  /** The track that is being spliced. All before it are spliced to their ends. */
  #index = 0;
  #splicedTags?: Tags;
  #lastDuration = 0;
  #heard = 0;
  /** The tags that were last told of the first track. Absent until it has been announced. */
  #told?: Tags;

  constructor(crossfade: number, replayGain: ReplayGainMode, listeners: Listeners) {
    this.#crossfade = crossfade;
    this.#replayGain = replayGain;
    this.#listeners = listeners;
  }

  /** The millisecond of the first track that is heard. */
  get position(): number {
    const [track] = this.tracks;
    if (!track) return 0;
    const beginning = this.#beginnings.get(track);
    if (beginning === undefined) return Math.min(track.start, track.info.duration ?? Infinity);
    return track.start + Math.max(0, this.#heard - beginning) / this.#framesPerMs;
  }

  /** Whether the first track has been read as far as where it plays from. */
  get isCued(): boolean {
    const [track] = this.tracks;
    return !track || this.#index > 0 || this.#beginnings.has(track);
  }

  /** Whether one track is spliced to its end, and no other has begun. */
  get isBetweenTracks(): boolean {
    return !this.#beginnings.has(this.tracks[this.#index]);
  }

  /** Whether every track is spliced to its end. */
  get isSpliced(): boolean {
    return this.#index === this.tracks.length;
  }

  /** Whether what is ready would run out before the track after it can be counted on. */
  get isShortOfNext(): boolean {
    const { tracks, splicer } = this;
    if (tracks.length <= Math.max(1, this.#index)) return false;
    const ready = splicer!.readyFrames / this.#framesPerMs;
    return ready + (this.#index > 0 ? 0 : tracks[0].remaining) < READ_AHEAD;
  }

  /** Milliseconds of sound until there is something to tell. */
  get timeToNextMark(): number {
    const [mark] = this.#marks;
    return mark && this.splicer ? (mark.frame - this.#heard) / this.#framesPerMs : Infinity;
  }

  /** The track after the one that is being spliced, once it is time to open it. */
  get trackToOpen(): TrackReader | undefined {
    const next = this.tracks[this.#index + 1];
    const isDue = next?.isCold && this.tracks[this.#index].remaining < OPEN_AHEAD;
    return isDue ? next : undefined;
  }

  attach(format: AudioFormat): void {
    this.splicer = new Splicer(format, this.#crossfade > 0 || this.#replayGain !== "off");
  }

  /** Splices until enough is ready. Gives the track that it lacks sound of, or a device for. */
  splice(): TrackReader | undefined {
    for (let track; (track = this.tracks[this.#index]);) {
      if (track.entries) this.#unfold(track);
      else if (track.isSpent) this.#finish(track);
      else if (this.#isFull) return;
      else if (track.hasSound && this.splicer) this.#write(track, this.splicer);
      else return track;
    }
  }

  /** Gives up on joining the next track without a seam, and makes the last one's end ready. */
  flush(): void {
    this.splicer!.flush();
    this.#pullMarksBack(this.splicer!.position);
  }

  /** Tells of all that happened in the first `frames` of the output. */
  hear(frames: number): void {
    this.#heard = frames;
    const isHeard = ({ frame, isEnd }: Mark) => isEnd ? frame <= frames : frame < frames;
    const marks = this.#marks.splice(0, this.#marks.findLastIndex(isHeard) + 1);
    for (const { track, tags, isEnd } of marks) {
      if (!isEnd || !track.failure) this.#announce(track, tags);
      if (!isEnd) continue;
      if (track.failure) this.#listeners.onError(track.failure.error, track.info);
      this.dropFirst(track.failure ? "failed" : "ended");
    }
    if (this.#beginnings.has(this.tracks[0])) this.tracks[0].forget(this.position);
  }

  dropFirst(reason: "ended" | "skipped" | "failed"): void {
    const track = this.tracks.shift();
    if (!track) return;
    track.close();
    this.#beginnings.delete(track);
    this.#index = Math.max(0, this.#index - 1);
    if (this.#told) this.#listeners.onEnd(track.info, reason);
    this.#told = undefined;
  }

  dropAll(): void {
    for (const track of this.tracks.splice(1)) track.close();
    this.dropFirst("skipped");
    this.#marks = [];
  }

  /** The device has dropped all after `frame`, so every track is spliced anew from its `start`. */
  restart(frame: number): void {
    for (const track of this.tracks.slice(0, this.#index + 1)) track.moveTo(track.start);
    const isJump = this.#told !== undefined && this.tracks[0].start > 0;
    this.splicer?.restart(frame, isJump ? Math.round(SEEK_FADE * this.#framesPerMs) : 0);
    this.#index = 0;
    this.#marks = [];
    this.#beginnings.clear();
  }

  get #framesPerMs(): number {
    return this.splicer!.format.sampleRate / 1000;
  }

  /** The end of a track is only known when it comes, so a whole cross-fade is always held. */
  get #isFull(): boolean {
    const { splicer } = this;
    return !!splicer && splicer.readyFrames >= (READ_AHEAD + this.#crossfade) * this.#framesPerMs;
  }

  #write(track: TrackReader, splicer: Splicer): void {
    if (!this.#beginnings.has(track)) {
      // At most half of each, or a short track would never be heard alone.
      const overlap = Math.min(this.#crossfade, this.#lastDuration / 2, track.remaining / 2);
      const beginning = splicer.begin(track.format!, Math.round(overlap * this.#framesPerMs));
      this.#pullMarksBack(beginning);
      this.#beginnings.set(track, beginning);
      this.#lastDuration = track.info.duration ?? Infinity;
      this.#splicedTags = undefined;
      if (track.entry) track.entry.trail.counts.failuresInRow = 0;
    }
    const { samples, tags } = track.take();
    if (tags !== this.#splicedTags) {
      this.#marks.push({ frame: splicer.position, track, tags, isEnd: false });
    }
    this.#splicedTags = tags;
    splicer.write(samples, replayGain(tags, this.#replayGain));
  }

  #finish(track: TrackReader): void {
    if (track.entry && this.#finishEntry(track) === "passed") return;
    const frame = this.splicer?.end() ?? 0;
    this.#marks.push({ frame, track, tags: track.tags, isEnd: true });
    this.#index++;
  }

  /** A list's `start` counts through its entries, and a list that keeps failing is given up. */
  #finishEntry(track: TrackReader): "passed" | undefined {
    const { counts } = track.entry!.trail;
    const isOfList = (other?: TrackReader) => other?.entry?.trail.counts === counts;
    const lastStraw = track.failure && track.entry!.countFailure(track.failure.error);
    if (lastStraw) {
      track.failure = { error: lastStraw };
      this.tracks = this.tracks.filter((other, index) => {
        const stays = index <= this.#index || !isOfList(other);
        if (!stays) other.close();
        return stays;
      });
    }
    const next = this.tracks[this.#index + 1];
    const hasBegun = this.#beginnings.has(track) || (this.#index === 0 && this.#told);
    if (hasBegun || track.start === 0 || !isOfList(next)) return;
    next.moveTo(Math.max(0, track.overshoot));
    if (track.failure) return;
    this.tracks.splice(this.#index, 1)[0].close();
    return "passed";
  }

  #unfold(list: TrackReader): void {
    const options = { ...list.options, start: 0 };
    const entries = list.entries!.map((entry) => new TrackReader(entry.source, options, entry));
    entries[0].moveTo(list.start);
    const { tracks } = this;
    this.tracks = tracks.slice(0, this.#index).concat(entries, tracks.slice(this.#index + 1));
  }

  /** An overlap ends a track early, and a resampler may round its length down. */
  #pullMarksBack(frame: number): void {
    for (const mark of this.#marks) mark.frame = Math.min(mark.frame, frame);
  }

  #announce({ info }: TrackReader, tags: Tags): void {
    info.tags = tags;
    if (!this.#told) this.#listeners.onTrack(info);
    if (!sameTags(tags, this.#told ?? {})) this.#listeners.onTags(tags, info);
    this.#told = tags;
  }
}

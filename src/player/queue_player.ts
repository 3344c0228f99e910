import { abortable, ignore, onAbort } from "../core/abort.ts";
import { checkNumber, checkWaitOptions, type WaitOptions } from "../core/checks.ts";
import { AudioError, messageOf } from "../core/errors.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import type { AudioSource } from "../file/open_source.ts";
import { realClock, WATCH_INTERVAL } from "../host/clock.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { Deck } from "./deck.ts";
import { Lineup } from "./lineup.ts";
import type { Player, PlayerOptions, PlayerTrack, TrackOptions } from "./player_types.ts";
import type { Splicer } from "./splicer.ts";
import { checkTrack, MAX_POSITION, TrackReader } from "./track_reader.ts";

/**
 * A very short track waits this many milliseconds for the next one to open. Started at once, it
 * would end before then and leave a gap. With no limit, a server that hangs would hold it for good.
 */
const START_PATIENCE = 500;
/** In milliseconds. A device counts what it has played in periods, so asking sooner tells nothing. */
const SHORTEST_WAIT = 3;

function logError(error: unknown): void {
  // Quoted, since a name from a list may hold control characters.
  const quoted = JSON.stringify(messageOf(error)).replace(/\p{Cc}/gu, "?");
  console.error(`audiopipe skipped a track: ${quoted}`);
}

/**
 * Joins a lineup to a device, to time and to its caller. Every control changes the lineup at once.
 * All else happens in `#turn`, which never waits, and runs after each control, read and timer.
 */
export class QueuePlayer implements Player {
  readonly finished: Promise<void>;
  readonly #options: PlayerOptions;
  readonly #lineup: Lineup;
  readonly #deck: Deck;
  readonly #life = new AbortController();
  readonly #done = Promise.withResolvers<void>();
  readonly #waiters = new Set<{ isOver(): boolean; resolve(): void; reject(why: unknown): void }>();
  #isTurnDue = false;
  #isOpening = false;
  #cancelTimer = ignore;
  /** The frame of the output at which the device was last emptied. */
  #restartedAt = 0;
  #heldSince?: number;
  /** The frame that the device was last told is an end, and the last such that it has played. */
  #endAt = 0;
  #heardEnd = 0;

  static async open(options: PlayerOptions): Promise<Player> {
    const player = new QueuePlayer(options);
    if (!options.lazy) await player.#deck.open().catch((error) => player.#stop(error));
    if (player.#life.signal.aborted) await player.finished;
    return player;
  }

  private constructor(options: PlayerOptions) {
    const { crossfade = 0, replayGain = "off", onError = logError } = this.#options = options;
    this.#lineup = new Lineup(crossfade, replayGain, {
      onTrack: this.#deferred(options.onTrack),
      onTags: this.#deferred(options.onTags),
      onEnd: this.#deferred(options.onEnd),
      onError: this.#deferred(onError),
    });
    const { signal } = this.#life;
    this.#deck = new Deck({ ...options, signal }, (reason) => this.#stop(reason));
    this.finished = this.#done.promise;
    this.finished.catch(ignore);
    onAbort(signal, onAbort(options.signal, (reason) => this.#stop(reason)));
  }

  get track(): PlayerTrack | null {
    return this.#asHeard().tracks[0]?.info ?? null;
  }

  get upcoming(): PlayerTrack[] {
    return this.#asHeard().tracks.slice(1).map(({ info }) => info);
  }

  get position(): number {
    return this.#asHeard().position;
  }

  get paused(): boolean {
    return this.#deck.paused;
  }

  get volume(): number {
    return this.#deck.volume;
  }

  set volume(volume: number) {
    this.#deck.volume = checkNumber("volume", volume, 0, MAX_VOLUME);
  }

  enqueue(source: AudioSource, options: TrackOptions = {}): PlayerTrack {
    checkTrack(source, options);
    this.#life.signal.throwIfAborted();
    const track = new TrackReader(source, { ...options });
    this.#lineup.tracks.push(track);
    this.#wake();
    return track.info;
  }

  pause(): void {
    this.#deck.paused = true;
  }

  resume(): void {
    this.#deck.paused = false;
    this.#wake();
  }

  seek(position: number, options: WaitOptions = {}): Promise<void> {
    checkNumber("the position to seek to", position, 0, MAX_POSITION);
    checkWaitOptions("seek", options);
    if (options.signal?.aborted) return Promise.reject(options.signal.reason);
    const lineup = this.#asHeard();
    const [track] = lineup.tracks;
    if (track && !track.canMoveTo(position)) {
      const advice = "Enqueue a file, a Blob or a URL whose server has range requests.";
      return Promise.reject(
        new AudioError("unsupported", `this track cannot seek back. ${advice}`),
      );
    }
    if (track) {
      track.start = position;
      this.#restart();
    }
    return this.#until(() => lineup.isCued, options);
  }

  skip(): void {
    if (this.#asHeard().tracks.length === 0) return;
    this.#lineup.dropFirst("skipped");
    this.#restart();
  }

  clear(): void {
    if (this.#asHeard().tracks.length === 0) return;
    this.#lineup.dropAll();
    this.#restart();
  }

  drained(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions("drained", options);
    return this.#until(() => this.#lineup.tracks.length === 0, options);
  }

  close(): Promise<void> {
    if (!this.#life.signal.aborted) {
      for (const waiter of this.#waiters) waiter.resolve();
      this.#stop(new AudioError("closed", "this player is closed. Open another."), true);
    }
    return this.finished.catch(ignore);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** A callback runs outside of any turn or control, so that it may use the player freely. */
  #deferred<Args extends unknown[]>(
    callback?: (...args: Args) => unknown,
  ): (...args: Args) => void {
    if (!callback) return ignore;
    return (...args) =>
      void Promise.resolve()
        .then(() => this.#life.signal.aborted || callback(...args))
        .catch((error) => this.#stop(error));
  }

  #until(isOver: () => boolean, { signal }: WaitOptions): Promise<void> {
    if (this.#life.signal.aborted) return Promise.reject(this.#life.signal.reason);
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const waiter = { isOver, resolve, reject };
    this.#waiters.add(waiter);
    this.#wake();
    return abortable(promise, signal).finally(() => this.#waiters.delete(waiter));
  }

  #asHeard(): Lineup {
    const lineup = this.#lineup;
    if (!this.#life.signal.aborted) {
      lineup.hear(lineup.splicer ? Math.max(this.#heardEnd, this.#deck.playback!.playedFrames) : 0);
    }
    return lineup;
  }

  #restart(): void {
    // What the driver holds cannot be taken back, so the new sound starts after that.
    if (this.#lineup.splicer) this.#restartedAt = this.#deck.playback!.clear(0).playedFrames;
    this.#endAt = this.#heardEnd = 0;
    this.#heldSince = undefined;
    this.#lineup.restart(this.#restartedAt);
    this.#wake();
  }

  #stop(reason: unknown, isClose = false): void {
    if (this.#life.signal.aborted) return;
    this.#life.abort(reason);
    this.#cancelTimer();
    this.#lineup.dropAll();
    this.#deck.close(reason).then(() => {
      for (const waiter of this.#waiters) waiter.reject(reason);
      if (isClose) this.#done.resolve();
      else this.#done.reject(reason);
    });
  }

  #wake = (): void => {
    if (this.#isTurnDue) return;
    this.#isTurnDue = true;
    queueMicrotask(() => {
      this.#isTurnDue = false;
      try {
        if (!this.#life.signal.aborted) this.#turn();
      } catch (error) {
        this.#stop(error);
      }
    });
  };

  #turn(): void {
    const lineup = this.#lineup;
    const { splicer } = lineup;
    let needed = lineup.splice();
    let wait = Infinity;
    // Sending makes room to splice more, until the device is full or a track has to be read.
    while (splicer) {
      const { taken } = splicer;
      wait = this.#send(splicer);
      if (splicer.taken === taken) break;
      needed = lineup.splice();
    }
    if (needed && !needed.hasSound) this.#read(needed);
    // A file's first sound is read first: an open device needs a timer, and a process's first one
    // takes 10 ms to set up. A stream might keep us waiting for longer, so its device opens at once.
    if (needed?.format && (needed.hasSound || !needed.info.seekable)) {
      this.#openDevice(needed.format);
    }
    const { trackToOpen } = this.#asHeard();
    if (trackToOpen) this.#read(trackToOpen);
    this.#setTimer(Math.min(wait, Math.max(SHORTEST_WAIT, lineup.timeToNextMark)), !!needed);
    // After the callbacks, since one of them may enqueue more, or throw.
    if (this.#waiters.size > 0) queueMicrotask(() => queueMicrotask(this.#settleWaiters));
  }

  #settleWaiters = (): void => {
    if (this.#life.signal.aborted) return;
    for (const waiter of this.#waiters) if (waiter.isOver()) waiter.resolve();
  };

  /** Returns the milliseconds until there is more to do. */
  #send(splicer: Splicer): number {
    const lineup = this.#lineup;
    const hold = this.#timeToHold(splicer);
    if (hold > 0) return hold;
    const wait = this.#deck.send(splicer);
    if (splicer.readyFrames > 0 || !lineup.isBetweenTracks) return wait;
    if (splicer.holdsBack) {
      // As late as is safe, since a next track that comes in time shares the resampler.
      const wait = this.#deck.timeUntilLow();
      if (wait > 0) return wait;
      lineup.flush();
      return this.#send(splicer);
    }
    if (lineup.isSpliced) this.#tellEnd(splicer.taken);
    return Infinity;
  }

  #timeToHold(splicer: Splicer): number {
    const playback = this.#deck.playback!;
    const { clock } = playback;
    // Asking the device sets a timer, and a process's first one would delay its sound by 10 ms.
    const isSilent = splicer.taken === this.#restartedAt || splicer.taken <= playback.playedFrames;
    if (isSilent && splicer.readyFrames > 0 && this.#lineup.isShortOfNext) {
      return (this.#heldSince ??= clock.now()) + START_PATIENCE - clock.now();
    }
    this.#heldSince = undefined;
    return 0;
  }

  /** A device that has replaced a lost one may have another rate, and so hold the last frames. */
  #tellEnd(frame: number): void {
    if (frame === this.#endAt) return;
    this.#endAt = frame;
    this.#deck.playback!.heard().then(() => {
      if (this.#endAt === frame) this.#heardEnd = frame;
      this.#wake();
    }, ignore);
  }

  #read(track: TrackReader): void {
    if (track.isReading) return;
    const onWarning = this.#deferred(this.#options.onWarning);
    track.read((warning) => onWarning(warning, track.info)).then(this.#wake);
  }

  #openDevice(first: AudioFormat): void {
    if (this.#isOpening) return;
    this.#isOpening = true;
    const isOnlyTrack = this.#options.lazy === true && this.#lineup.tracks.length === 1;
    this.#deck.openFor(first, isOnlyTrack).then((format) => {
      this.#lineup.attach(format);
      this.#wake();
    }, (error) => this.#stop(error));
  }

  #setTimer(wait: number, isReading: boolean): void {
    this.#cancelTimer();
    const { splicer, tracks } = this.#lineup;
    if (!splicer || tracks.length === 0) return;
    const { clock, paused } = this.#deck.playback!;
    // A clock that is driven by hand stands still for a background timer, so reading takes no time.
    const background = isReading && clock !== realClock;
    const delay = paused ? WATCH_INTERVAL : Math.min(wait, WATCH_INTERVAL);
    this.#cancelTimer = clock.schedule(this.#wake, delay, background);
  }
}

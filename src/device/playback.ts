import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { repeat, Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import { Feeder } from "../engine/feeder.ts";
import type { Clock, OutputPort } from "../host/provider.ts";
import { nextPort, type Opener } from "../engine/reopen.ts";

export interface PlaybackSettings {
  readonly format: AudioFormat;
  readonly latency: number;
  readonly volume: number;
  readonly clock: Clock;
  readonly opener: Opener<OutputPort>;
}

/** The waiting around a `Feeder`: for room, for the end, and for a device that went away. */
export class Playback {
  readonly settings: PlaybackSettings;
  feeder: Feeder;
  /** Since the last `clear`, with all of the write in progress. */
  writtenBytes = 0;
  /** Told when the device is gone for good, also while nothing is being written. */
  onLost: (reason: unknown) => void = () => {};
  readonly #sleeper: Sleeper;
  #stopWatching = () => {};
  #volume: number;
  #clears = 0;
  #stopped: { reason: unknown } | undefined;
  #recovering: Promise<void> | undefined;
  /** The port that is ours to close. */
  #open: OutputPort | null;
  #released: Promise<void> | undefined;

  constructor(port: OutputPort, settings: PlaybackSettings) {
    this.settings = settings;
    this.#sleeper = new Sleeper(settings.clock);
    this.#volume = settings.volume;
    this.feeder = this.#feederFor(port);
    this.#open = port;
  }

  /** Starts looking after the device while nothing is written. Its owner calls this once. */
  watch(): void {
    if (this.#released) return;
    this.#stopWatching = repeat(this.settings.clock, () => this.#tend(), WATCH_INTERVAL, true);
  }

  get volume(): number {
    return this.#volume;
  }

  set volume(volume: number) {
    this.feeder.setVolume(this.#volume = volume);
  }

  get ended(): boolean {
    return this.#stopped !== undefined;
  }

  /** Throws what stopped it, if anything has. */
  check(): void {
    if (this.#stopped) throw this.#stopped.reason;
  }

  /** Milliseconds that so many of the device's frames last. */
  durationOf(frames: number): number {
    return frames * 1000 / this.feeder.port.format.sampleRate;
  }

  /** Returns a promise only if it has to wait. One write at a time. */
  write(bytes: Uint8Array): Promise<void> | undefined {
    this.check();
    this.writtenBytes += bytes.length;
    if (!this.#tend()) return this.#writeRest(bytes);
    const taken = this.feeder.write(bytes);
    if (taken < bytes.length) return this.#writeRest(bytes.subarray(taken));
  }

  resume(): void {
    this.feeder.resume();
    this.#sleeper.wake();
  }

  /** As the feeder's, and also ends the write in progress. */
  clear(): number {
    this.#clears++;
    this.writtenBytes = 0;
    this.#sleeper.wake();
    return this.feeder.clear();
  }

  /** Plays to the last sample and frees the device. */
  async drain(): Promise<void> {
    this.check();
    const oddBytes = this.feeder.finish();
    for (;;) {
      const open = this.#tend();
      if (open && this.feeder.send()) this.feeder.port.end?.();
      const { waitingFrames, paused } = this.feeder;
      // With nothing left to play, there is no need to wait for another device.
      if (waitingFrames === 0 && (open || this.settings.opener.reopen)) break;
      await this.#sleeper.sleep(
        open && !paused ? this.durationOf(waitingFrames) / 2 : WATCH_INTERVAL,
      );
      this.check();
    }
    await this.#release();
    this.feeder.playedToTheEnd();
    if (oddBytes > 0) throw truncatedFrame(oddBytes, this.settings.format);
  }

  /** Falls silent at once, fails whatever waits with `reason`, and frees the device. */
  stop(reason: unknown): Promise<void> {
    if (!this.#stopped) {
      this.#stopped = { reason };
      try {
        this.clear();
      } catch {
        // A port that refuses the fade is closed all the same.
      }
    }
    return this.#release();
  }

  /** Looks after a lost device. True if it can be written to. */
  #tend(): boolean {
    const port = this.#open;
    if (port?.status === "open") return true;
    if (port) this.#recovering = this.#recover(port);
    return false;
  }

  #feederFor(port: OutputPort): Feeder {
    const { format, latency, clock, opener: { request } } = this.settings;
    // Where the device forces a long period on us, one period of queue would starve it.
    const period = port.periodFrames * 1000 / port.format.sampleRate;
    const forced = period > latency / 2 && port.periodFrames !== request.periodFrames;
    return new Feeder(port, format, forced ? 2 * period : latency, this.#volume, clock);
  }

  async #writeRest(bytes: Uint8Array): Promise<void> {
    const clears = this.#clears;
    do {
      await this.#sleeper.sleep(this.#timeUntilRoom(bytes.length));
      this.check();
      if (clears !== this.#clears) return;
      if (this.#tend()) bytes = bytes.subarray(this.feeder.write(bytes));
    } while (bytes.length > 0);
  }

  /** A deep queue is topped up in a few large steps, and a shallow one as often as timers allow. */
  #timeUntilRoom(bytes: number): number {
    if (this.feeder.paused || !this.#open) return WATCH_INTERVAL;
    const { format } = this.settings;
    const needed = bytes / bytesPerFrame(format) * 1000 / format.sampleRate;
    const latency = this.durationOf(this.feeder.latencyFrames);
    return Math.max(1, Math.min(latency / 8, Math.max(needed, latency / 16)));
  }

  async #recover(old: OutputPort): Promise<void> {
    this.#open = null;
    this.feeder.detach();
    try {
      const port = await nextPort(old, this.settings.opener, this.#sleeper, () => !!this.#released);
      if (!port) return;
      const feeder = this.#feederFor(this.#open = port);
      feeder.takeOver(this.feeder);
      this.feeder = feeder;
      this.#sleeper.wake();
    } catch (reason) {
      this.stop(reason);
      this.onLost(reason);
    }
  }

  /** Never an unhandled rejection, since a signal or a timer may be what stops it. */
  #release(): Promise<void> {
    if (this.#released) return this.#released;
    this.#stopWatching();
    this.#sleeper.wake();
    this.#released = Promise.resolve(this.#recovering).then(() => {
      const port = this.#open;
      this.#open = null;
      this.feeder.detach();
      return port?.close();
    });
    this.#released.catch(() => {});
    return this.#released;
  }
}

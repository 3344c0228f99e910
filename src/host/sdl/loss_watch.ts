/**
 * sdl2-compat reports a device that is gone as playing, and the event that tells otherwise may be
 * a game's to take. But SDL3 drops such a device from its list, which can be read without a wait.
 */
import { linkToPulse, type PulseLink } from "../../../ffi/pulse_link.ts";
import { INIT_AUDIO, INIT_EVENTS } from "../../../ffi/sdl.ts";
import { DEFAULT_IDS, physicalIds, type Sdl3 } from "../../../ffi/sdl3.ts";
import { LAST_DEAD_ID, sharedState } from "../../../ffi/shared_state.ts";
import { fromCString } from "../../../ffi/strings.ts";
import { WATCH_INTERVAL } from "../clock.ts";
import type { Port } from "../provider.ts";
import { mustNotBlock } from "./subsystem.ts";

/** In milliseconds. A move to the next default device, or a game's `SDL_Quit`, is no loss. */
const GRACE = 400;

/**
 * SDL 3.4.0 to 3.4.10 drop a device only while events are pumped, which takes none from the queue.
 * A game that has started more than audio pumps them itself, and only its own thread may.
 */
export function processRemovals({ blocking, nonblocking }: Sdl3): void | Promise<void> {
  const version = blocking.SDL_GetVersion();
  if (version < 3_004_000 || version > 3_004_010) return;
  if (blocking.SDL_WasInit(0) !== (INIT_AUDIO | INIT_EVENTS)) return;
  return (mustNotBlock() ? nonblocking : blocking).SDL_PumpEvents();
}

/** SDL3 connects to its server only once, so its devices stay dead until it is started again. */
export function diedWithServer(id: number): boolean {
  return id <= Atomics.load(sharedState(), LAST_DEAD_ID);
}

export class LossWatch {
  readonly #sdl3: Sdl3;
  readonly #capture: number;
  readonly #id: number;
  readonly #followsDefault: boolean;
  /** SDL3's thread sleeps for ever if PulseAudio dies just before it begins to wait. */
  readonly #link: PulseLink | null;
  #pumping: Promise<void> | undefined;
  #lookedAt = performance.now();
  #seenAt = this.#lookedAt;

  constructor(sdl3: Sdl3, capture: number, id: number, followsDefault: boolean, onPulse: boolean) {
    this.#sdl3 = sdl3;
    this.#capture = capture;
    this.#id = id;
    this.#followsDefault = followsDefault;
    this.#link = onPulse ? linkToPulse() : null;
  }

  look(): Port["status"] {
    const now = performance.now();
    if (now - this.#lookedAt < WATCH_INTERVAL) return "open";
    this.#lookedAt = now;
    if (this.#serverDied()) return "lost";
    this.#pumping ??= processRemovals(this.#sdl3)?.then(() => this.#pumping = undefined);
    if (this.#isListed()) this.#seenAt = now;
    if (now - this.#seenAt < GRACE) return "open";
    // SDL 3.2 does not name the default device. Opening it again shows whether another took over.
    return this.#followsDefault && !this.#nameOf(DEFAULT_IDS[this.#capture]) ? "reset" : "lost";
  }

  /** Tells whether the device can be closed, which waits for SDL's thread to end. */
  async stop(): Promise<boolean> {
    await this.#pumping;
    const mayBeAsleep = this.#serverDied() && this.#isListed();
    this.#link?.close();
    return !mayBeAsleep;
  }

  #nameOf(id: number): string {
    return fromCString(this.#sdl3.blocking.SDL_GetAudioDeviceName(id));
  }

  #isListed(): boolean {
    const name = this.#followsDefault && this.#nameOf(DEFAULT_IDS[this.#capture]);
    const isOurs = (id: number) => name ? this.#nameOf(id) === name : id === this.#id;
    return physicalIds(this.#sdl3, this.#capture).some(isOurs);
  }

  #serverDied(): boolean {
    if (diedWithServer(this.#id)) return true;
    if (!this.#link?.isBroken()) return false;
    const ids = [0, 1].flatMap((capture) => physicalIds(this.#sdl3, capture));
    Atomics.store(sharedState(), LAST_DEAD_ID, Math.max(this.#id, ...ids));
    return true;
  }
}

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

/** In milliseconds. A game's `SDL_Quit` empties the list for a moment, and that is no loss. */
const GRACE = 400;
/**
 * In milliseconds, for a default port that has another device to go to. SDL3 moves it on a thread
 * of the lowest priority, which a busy machine holds up.
 */
const MOVE_GRACE = 5000;

/** SDL 3.4.0 to 3.4.10 drop a device only while events are pumped. */
function needsPump({ blocking }: Sdl3): boolean {
  const version = blocking.SDL_GetVersion();
  return version >= 3_004_000 && version <= 3_004_010;
}

/** A pump takes no event. A game that runs more than audio does it, as only its thread may. */
export function processRemovals(sdl3: Sdl3): void | Promise<void> {
  const { blocking, nonblocking } = sdl3;
  if (!needsPump(sdl3) || blocking.SDL_WasInit(0) !== (INIT_AUDIO | INIT_EVENTS)) return;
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
    this.#link = onPulse ? linkToPulse(capture, this.#nameOf(id)) : null;
  }

  look(): Port["status"] {
    const now = performance.now();
    if (now - this.#lookedAt < WATCH_INTERVAL) return "open";
    this.#lookedAt = now;
    this.#pumping ??= processRemovals(this.#sdl3)?.then(() => this.#pumping = undefined);
    if (this.#serverDied()) return "lost";
    // A sink and a source can have one number, and SDL3 may then drop the wrong one of the two.
    const unplugged = !this.#followsDefault && this.#link?.isUnplugged();
    if (!unplugged && this.#isListed()) this.#seenAt = now;
    if (now - this.#seenAt < GRACE) return "open";
    if (!this.#followsDefault) return "lost";
    // SDL 3.2 does not name the default device. Opening it again shows whether another took over.
    if (!this.#nameOf(DEFAULT_IDS[this.#capture])) return "reset";
    const mayMove = physicalIds(this.#sdl3, this.#capture).length > 0;
    return mayMove && now - this.#seenAt < MOVE_GRACE ? "open" : "lost";
  }

  /**
   * Tells when the device can be freed, which waits for SDL's thread. If that sleeps, only the end
   * of the subsystem wakes it, and an SDL3 that needs a pump would then let it fall asleep again.
   */
  async stop(): Promise<"now" | "at quit" | "never"> {
    await this.#pumping;
    const died = this.#serverDied();
    this.#link?.close();
    if (!died) return "now";
    if (needsPump(this.#sdl3)) return await this.#getsDropped() ? "at quit" : "never";
    return this.#isListed() ? "at quit" : "now";
  }

  /** Our link can break before SDL's thread has run, so one look does not show that it sleeps. */
  async #getsDropped(): Promise<boolean> {
    for (let waited = 0; waited < GRACE; waited += WATCH_INTERVAL) {
      await processRemovals(this.#sdl3);
      if (!this.#isListed()) return true;
      await new Promise((resolve) => setTimeout(resolve, WATCH_INTERVAL));
    }
    return false;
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

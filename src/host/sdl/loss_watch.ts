/**
 * sdl2-compat reports a device that is gone as playing, and the event that tells otherwise may be
 * a game's to take. But SDL3 drops such a device from its list, which can be read without a wait.
 */
import { INIT_AUDIO, INIT_EVENTS } from "../../../ffi/sdl.ts";
import { DEFAULT_IDS, physicalIds, type Sdl3 } from "../../../ffi/sdl3.ts";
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

export class LossWatch {
  /** A call into SDL that must end before the subsystem does. */
  pending: Promise<void> | undefined;
  readonly #sdl3: Sdl3;
  readonly #capture: number;
  readonly #id: number;
  readonly #followsDefault: boolean;
  #lookedAt = performance.now();
  #seenAt = this.#lookedAt;

  constructor(sdl3: Sdl3, capture: number, id: number, followsDefault: boolean) {
    this.#sdl3 = sdl3;
    this.#capture = capture;
    this.#id = id;
    this.#followsDefault = followsDefault;
  }

  look(): Port["status"] {
    const now = performance.now();
    if (now - this.#lookedAt < WATCH_INTERVAL) return "open";
    this.#lookedAt = now;
    this.pending ??= processRemovals(this.#sdl3)?.then(() => this.pending = undefined);
    const nameOf = (id: number) => fromCString(this.#sdl3.blocking.SDL_GetAudioDeviceName(id));
    const name = this.#followsDefault && nameOf(DEFAULT_IDS[this.#capture]);
    const isOurs = (id: number) => name ? nameOf(id) === name : id === this.#id;
    if (physicalIds(this.#sdl3, this.#capture).some(isOurs)) this.#seenAt = now;
    if (now - this.#seenAt < GRACE) return "open";
    // SDL 3.2 does not name the default device. Opening it again shows whether another took over.
    return name === "" ? "reset" : "lost";
  }
}

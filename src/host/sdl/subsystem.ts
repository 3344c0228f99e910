/** Our share of SDL's audio subsystem, which a game in the same process may use too. */
import {
  type Awaitable,
  INIT_AUDIO,
  isCompat,
  loadSdl,
  nonblockingSdl,
  type Sdl,
} from "../../../ffi/sdl.ts";
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { fromCString, toCString } from "../../../ffi/strings.ts";
import { CALLBACK_DEVICES, SDL_GENERATION, sharedState } from "../../../ffi/shared_state.ts";
import { AudioError } from "../../core/errors.ts";

export function sdlError(sdl: Sdl): string {
  return fromCString(sdl.SDL_GetError());
}

/**
 * Under sdl2-compat all ports of one card share a lock, which SDL's thread holds while it waits for
 * a callback. A blocking call that takes it would deadlock the thread that runs that callback.
 */
export function mustNotBlock(): boolean {
  return Atomics.load(sharedState(), CALLBACK_DEVICES) !== 0 && isCompat();
}

/** Keeps the subsystem running until it is disposed. Make and dispose it under the thread lock. */
export class Subsystem implements Disposable {
  readonly sdl: Sdl = loadSdl().symbols;
  /** For the calls that list and open devices, while that lock is still held. */
  readonly calls: Awaitable<Sdl> = mustNotBlock() ? nonblockingSdl() : this.sdl;
  readonly #generation: number;

  constructor() {
    const { sdl } = this;
    if (sdl.SDL_WasInit(INIT_AUDIO) === 0) {
      Atomics.add(sharedState(), SDL_GENERATION, 1);
      Atomics.store(sharedState(), CALLBACK_DEVICES, 0);
    }
    // SDL's handlers would swallow Ctrl+C and SIGTERM.
    sdl.SDL_SetHint(toCString("SDL_NO_SIGNAL_HANDLERS"), toCString("1"));
    if (sdl.SDL_InitSubSystem(INIT_AUDIO) !== 0) {
      throw new AudioError(
        "device-not-found",
        `there is no audio device: SDL2 found no working sound system (${sdlError(sdl)}). ` +
          "Start a sound server or plug in a card.",
      );
    }
    this.#generation = Atomics.load(sharedState(), SDL_GENERATION);
    handleOpened();
  }

  /** False once somebody has called `SDL_Quit`. Our device ids may be theirs from then on. */
  get alive(): boolean {
    return this.sdl.SDL_WasInit(INIT_AUDIO) !== 0 && !this.restarted;
  }

  /** Whether any of our threads has started the subsystem again since then. */
  get restarted(): boolean {
    return this.#generation !== Atomics.load(sharedState(), SDL_GENERATION);
  }

  get driver(): string {
    return fromCString(this.sdl.SDL_GetCurrentAudioDriver());
  }

  [Symbol.dispose](): void {
    if (this.alive) this.sdl.SDL_QuitSubSystem(INIT_AUDIO);
    handleClosed();
  }
}

/** Our share of SDL's audio subsystem, which a game in the same process may use too. */
import { INIT_AUDIO, loadSdl, type Sdl } from "../../../ffi/sdl.ts";
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { fromCString, toCString } from "../../../ffi/strings.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { AudioError } from "../../core/errors.ts";

/** Counts the times that this thread found the subsystem shut down under it. */
let generation = 0;

export function sdlError(sdl: Sdl): string {
  return fromCString(sdl.SDL_GetError());
}

/** Keeps the subsystem running until it is disposed. */
export class Subsystem implements Disposable {
  readonly sdl: Sdl = loadSdl().symbols;
  readonly #generation: number;

  constructor() {
    const { sdl } = this;
    withThreadLock(() => {
      if (sdl.SDL_WasInit(INIT_AUDIO) === 0) generation++;
      // SDL's handlers would swallow Ctrl+C and SIGTERM.
      sdl.SDL_SetHint(toCString("SDL_NO_SIGNAL_HANDLERS"), toCString("1"));
      if (sdl.SDL_InitSubSystem(INIT_AUDIO) === 0) return;
      throw new AudioError(
        "device-not-found",
        `there is no audio device: SDL2 found no working sound system (${sdlError(sdl)}). ` +
          "Start a sound server or plug in a card.",
      );
    });
    this.#generation = generation;
    handleOpened();
  }

  /** False once somebody has called `SDL_Quit`. Our device ids may be theirs from then on. */
  get alive(): boolean {
    return this.#generation === generation && this.sdl.SDL_WasInit(INIT_AUDIO) !== 0;
  }

  get driver(): string {
    return fromCString(this.sdl.SDL_GetCurrentAudioDriver());
  }

  [Symbol.dispose](): void {
    withThreadLock(() => {
      if (this.alive) this.sdl.SDL_QuitSubSystem(INIT_AUDIO);
    });
    handleClosed();
  }
}

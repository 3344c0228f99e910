/** `pressKeys`, on the owner's side and on the task's. */
import { onAbort } from "../core/abort.ts";
import { checkKeys, checkNumber, checkSignal } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { checkPressedKeys, KEY_DURATION, type KeySender } from "../rtp/key_sender.ts";
import type { Session } from "./session.ts";

/** What `pressKeys` takes. */
export interface PressKeysOptions {
  /** How long each key is held: 40 to 1,000 ms, and 100 by default. */
  readonly duration?: number;
  /** Drops the keys that have not begun, and rejects with its reason. */
  readonly signal?: AbortSignal;
}

export type KeyRequest =
  | { readonly press: number; readonly keys: string; readonly duration: number }
  | { readonly cancel: number };

export interface KeysPressed {
  readonly pressed: number;
}

const ended = () => new AudioError("closed", "the session ended before its keys were sent.");

/** The owner's side. */
export class Keypad {
  readonly #waiting = new Map<number, PromiseWithResolvers<void>>();
  #nextId = 0;

  take({ pressed }: KeysPressed): void {
    this.#waiting.get(pressed)?.resolve();
  }

  /** Gives the session's `pressKeys`. */
  attach(
    session: Pick<Session<unknown, unknown, KeyRequest>, "send" | "finished">,
  ): (keys: string, options?: PressKeysOptions) => Promise<void> {
    let over = false;
    session.finished.catch(() => {}).then(() => {
      over = true;
      for (const { reject } of this.#waiting.values()) reject(ended());
    });
    const press = async (text: string, options: PressKeysOptions = {}) => {
      const keys = checkPressedKeys(text);
      checkKeys("pressKeys", options, ["duration", "signal"]);
      const { least, usual, most } = KEY_DURATION;
      const duration = checkNumber("duration", options.duration ?? usual, least, most);
      checkSignal(options.signal);
      options.signal?.throwIfAborted();
      if (over) throw ended();
      const id = this.#nextId++;
      const done = Promise.withResolvers<void>();
      this.#waiting.set(id, done);
      session.send({ press: id, keys, duration });
      const stopListening = onAbort(options.signal, (reason) => {
        session.send({ cancel: id });
        done.reject(reason);
      });
      await done.promise.finally(() => {
        stopListening();
        this.#waiting.delete(id);
      });
    };
    return press;
  }
}

/** The task's side: gives what takes the owner's requests. */
export function serveKeys(
  keys: KeySender,
  send: (message: KeysPressed) => void,
): (request: KeyRequest) => void {
  const cancels = new Map<number, () => void>();
  return (request) => {
    if ("cancel" in request) return cancels.get(request.cancel)?.();
    const id = request.press;
    const done = () => {
      cancels.delete(id);
      send({ pressed: id });
    };
    cancels.set(id, keys.press(request.keys, request.duration, done));
  };
}

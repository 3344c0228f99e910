/** What a receiving task has to tell besides sound, and how it reaches the caller's functions. */
import { checkCallback } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import type { KeyPress } from "../rtp/key_presses.ts";

/** The functions that a receiver or a call tells of events. If one throws, the session fails. */
export interface RtpEventOptions {
  /**
   * Called once for each telephone key that the other side presses (RFC 4733), when it is released.
   * If the release is lost, that is at the next key or after half a second. Keys are recognised
   * under any dynamic payload type.
   */
  readonly onKeyPress?: (press: KeyPress) => void;
  /** Called for a fault that does not end the session: that no packet passes with this `key`. */
  readonly onWarning?: (warning: AudioError) => void;
}

export const CALLBACK_KEYS = ["onKeyPress", "onWarning"] as const;

export type Notice = { readonly key: KeyPress } | { readonly warning: string };

/** Gives what takes a task's notices. Throws `invalid-option`. */
export function noticeTaker(
  { onKeyPress, onWarning }: RtpEventOptions,
  fail: (reason: unknown) => void,
): (notice: Notice) => void {
  checkCallback("onKeyPress", onKeyPress);
  checkCallback("onWarning", onWarning);
  return (notice) => {
    try {
      if ("key" in notice) onKeyPress?.(notice.key);
      else onWarning?.(new AudioError("network", notice.warning));
    } catch (error) {
      fail(error);
    }
  };
}

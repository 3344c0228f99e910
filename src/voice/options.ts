import { checkBoolean } from "../core/checks.ts";

/** What is done to a microphone's sound. Each is off unless it is asked for. */
export interface VoiceOptions {
  /** Removes the echo of what is played. */
  readonly echoCancellation?: boolean;
  /** Removes what is not speech, such as a fan or typing. */
  readonly noiseSuppression?: boolean;
  /** Brings quiet and loud speech to one level. */
  readonly autoGainControl?: boolean;
}

export const VOICE_KEYS = ["echoCancellation", "noiseSuppression", "autoGainControl"] as const;

/** Checks these three among any other options, and gives them alone, ready to send to a Worker. */
export function checkVoiceOptions(options: VoiceOptions): Required<VoiceOptions> {
  const check = (key: keyof VoiceOptions) => checkBoolean(key, options[key] ?? false);
  return {
    echoCancellation: check("echoCancellation"),
    noiseSuppression: check("noiseSuppression"),
    autoGainControl: check("autoGainControl"),
  };
}

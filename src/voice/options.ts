import { checkBoolean } from "../core/checks.ts";

/** What is done to a microphone's sound. Each is off unless it is asked for. */
export interface VoiceOptions {
  /** Removes the echo of what is played. It follows volume, pause and `clear`. */
  readonly echoCancellation?: boolean;
  /** Removes what is not speech, such as a fan or typing. */
  readonly noiseSuppression?: boolean;
  /** Brings speech to 20 dB below full scale, with up to 30 dB of gain. */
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

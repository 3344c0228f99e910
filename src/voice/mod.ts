/**
 * Echo cancellation, noise suppression, gain control and voice activity.
 *
 * @module
 */
export type { VoiceOptions } from "./options.ts";

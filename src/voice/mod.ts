/**
 * Echo cancellation, noise suppression, gain control and voice activity.
 *
 * @module
 */
export type { VoiceOptions } from "./options.ts";
export type { SpeechEvent } from "./speech_detector.ts";
export type { SpeechOptions } from "./voice_core.ts";
export { VoiceProcessor, type VoiceProcessorOptions } from "./voice_processor.ts";
export { VoiceProcessorStream, type VoiceProcessorStreamOptions } from "./voice_stream.ts";

/**
 * Moves live sound between networks, files, codecs and devices with the least delay. Importing it
 * loads nothing native and needs no permission.
 *
 * @module
 */
export * from "./src/file/mod.ts";
export * from "./src/device/mod.ts";
export * from "./src/player/mod.ts";
export * from "./src/player/sounds/mod.ts";
export { AudioError, type AudioErrorCode } from "./src/core/errors.ts";
export {
  LengthPrefixDecoderStream,
  LengthPrefixEncoderStream,
  type LengthPrefixOptions,
} from "./src/message/length_prefix.ts";
export { type EncodedOutputOptions, openOutput } from "./src/device/open_output.ts";
export * from "./src/codec/opus/mod.ts";
export * from "./src/pcm/mod.ts";
export { play, type PlayOptions } from "./src/device/play.ts";
export { record, type RecordOptions, type RecordResult } from "./src/device/record.ts";

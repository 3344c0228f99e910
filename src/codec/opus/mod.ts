/**
 * Opus: an encoder and a decoder that work in the caller's buffers, and streams over them.
 *
 * @module
 */
export { opusInfo } from "./backend.ts";
export type { OpusInfo, OpusPcm } from "./codec.ts";
export { OpusDecoder, type OpusDecoderOptions, type OpusDecoderSettings } from "./decoder.ts";
export { OpusDecoderStream, type OpusDecoderStreamOptions } from "./decoder_stream.ts";
export type { OpusDecoderStats } from "./depacketizer.ts";
export { OpusEncoder, type OpusEncoderOptions } from "./encoder.ts";
export { OpusEncoderStream, type OpusEncoderStreamOptions } from "./encoder_stream.ts";
export type { OpusMapping } from "./mapping.ts";
export type { OpusEncoderSettings } from "./settings.ts";
export { OpusStatus } from "./status.ts";

/**
 * PCM formats, and conversion between them.
 *
 * @module
 */
export { PcmConverter, type PcmConverterOptions } from "./converter.ts";
export { PcmConverterStream } from "./converter_stream.ts";
export {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  type ChannelPosition,
  type PcmChunk,
  type SampleFormat,
  SampleRate,
} from "./format.ts";

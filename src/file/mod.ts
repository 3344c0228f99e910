/**
 * Reading and writing audio files.
 *
 * @module
 */
export type { AudioFile } from "./audio_file.ts";
export { type FfmpegInfo, ffmpegInfo } from "./ffmpeg_info.ts";
export { type FlacEncoderOptions, FlacEncoderStream } from "./flac_encoder_stream.ts";
export { type Mp3DecoderOptions, Mp3DecoderStream } from "./mp3_decoder_stream.ts";
export type { OggOptions } from "../format/ogg/ogg_muxer.ts";
export { type OggOpusEncoderOptions, OggOpusEncoderStream } from "./ogg_opus_encoder_stream.ts";
export { type OggOpusWriterOptions, OggOpusWriterStream } from "./ogg_opus_writer_stream.ts";
export { openAudio, type OpenAudioOptions } from "./open_audio.ts";
export type { AudioSource } from "./open_source.ts";
export { type PlaylistEntry, readPlaylist, type ReadPlaylistOptions } from "./read_playlist.ts";
export type { OpusHeader } from "../format/opus_header.ts";
export {
  loadSamples,
  type LoadSamplesOptions,
  saveSamples,
  type SaveSamplesOptions,
} from "./samples.ts";
export { saveAudio, type SaveAudioOptions } from "./save_audio.ts";
export type { TagsInit } from "../format/tags/tag_list.ts";
export { type WavEncoderOptions, WavEncoderStream } from "./wav_encoder_stream.ts";

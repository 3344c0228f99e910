/** Every exported stream class, with input for it and a way to compare what it gives. */
import * as audio from "../../mod.ts";
import { ffmpeg, sweep } from "../file/fixtures.ts";
import { framed } from "../message/fixtures.ts";
import { pattern } from "../pipe/fixtures.ts";
import { concat, cut, readAll } from "../support/streams.ts";

/** Not at Opus's rate, so that a resampler holds frames back. */
export const CD = { sampleRate: 44100, channels: 2, sampleFormat: "s16" };
export const WIDEBAND = { ...CD, sampleRate: 16000 };

const PCM = cut(sweep(9999), [4001]);
const MESSAGES = Array.from({ length: 40 }, (_, i) => pattern(100 * (i % 7), i));
const PACKETS = await Array.fromAsync(
  ReadableStream.from(PCM).pipeThrough(new audio.OpusEncoderStream(CD)),
);
export const MP3 = await ffmpeg("-f mp3 -", { seconds: 0.5 });

/** Each Ogg stream has a random serial number. `strict` refuses one that lacks its last page. */
export async function oggSound(chunks) {
  const file = await audio.openAudio(concat(chunks), { strict: true });
  return await readAll(file.readable);
}

/** `handles` is how many native resources it holds at work, `stray` an end that is not whole. */
export const CASES = [
  { Stream: audio.OpusEncoderStream, args: [CD], input: PCM, handles: 1, stray: true },
  { Stream: audio.OpusDecoderStream, args: [CD], input: PACKETS, handles: 1 },
  { Stream: audio.LengthPrefixEncoderStream, args: [], input: MESSAGES },
  {
    Stream: audio.LengthPrefixDecoderStream,
    args: [],
    input: cut(framed(...MESSAGES), [999]),
    stray: true,
  },
  { Stream: audio.Mp3DecoderStream, args: [CD], input: cut(MP3, [2000]), handles: 1 },
  { Stream: audio.WavEncoderStream, args: [CD], input: PCM, stray: true },
  { Stream: audio.FlacEncoderStream, args: [CD], input: PCM, stray: true },
  {
    Stream: audio.OggOpusEncoderStream,
    args: [CD, { pageDelay: 0 }],
    input: PCM,
    handles: 1,
    stray: true,
    content: oggSound,
  },
  {
    Stream: audio.OggOpusWriterStream,
    args: [{ channels: 2 }],
    input: PACKETS,
    content: oggSound,
  },
  { Stream: audio.PcmConverterStream, args: [CD, WIDEBAND], input: PCM, stray: true },
].map((one) => ({ handles: 0, content: concat, make: () => new one.Stream(...one.args), ...one }));

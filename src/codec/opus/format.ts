/** The PCM formats that libopus works in. */
import { checkBytes, checkChoice } from "../../core/checks.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  NATIVE_ORDER,
  SAMPLE_BYTES,
} from "../../pcm/format.ts";
import { OPUS_RATE } from "./packet.ts";

const RATES = [8000, 12000, 16000, 24000, 48000];

/** Throws `invalid-option` for a format that would need converting. */
export function checkCodecFormat(init: AudioFormatInit): AudioFormat {
  const format = audioFormat(init);
  checkChoice("format.sampleRate", format.sampleRate, RATES);
  checkChoice("format.sampleFormat", format.sampleFormat, ["s16", "f32"]);
  checkChoice("format.byteOrder", format.byteOrder, [NATIVE_ORDER]);
  return format;
}

/** Throws `invalid-option` unless `pcm` is bytes, or the typed array of a codec's format. */
export function checkPcm(pcm: unknown, { sampleFormat }: AudioFormat): void {
  checkBytes("pcm", pcm, sampleFormat === "s16" ? "Int16Array" : "Float32Array");
}

/** The codec format that loses nothing of `format` and is the least work to convert. */
export function nearestCodecFormat(format: AudioFormat): AudioFormat {
  const sampleRate = RATES.find((rate) => rate >= format.sampleRate) ?? OPUS_RATE;
  const fitsS16 = sampleRate === format.sampleRate && SAMPLE_BYTES[format.sampleFormat] <= 2;
  const sampleFormat = fitsS16 ? "s16" : "f32";
  return audioFormat({ ...format, sampleRate, sampleFormat, byteOrder: NATIVE_ORDER });
}

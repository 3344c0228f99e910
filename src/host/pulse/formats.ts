/** Between PulseAudio's description of PCM and ours. */
import { CHANNEL_MAP_BYTES, DEVICE_INFO } from "../../../ffi/pulse.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  type ChannelPosition,
  MIN_SAMPLE_RATE,
} from "../../pcm/format.ts";

type Samples = Pick<AudioFormatInit, "sampleFormat" | "byteOrder">;

const bothOrders = (sampleFormat: Samples["sampleFormat"]): Samples[] => [
  { sampleFormat, byteOrder: "little" },
  { sampleFormat, byteOrder: "big" },
];

/** By `pa_sample_format_t`. For the rest, such as 24 bits in 32, we ask for `WIDEST`. */
const SAMPLES: readonly Samples[] = [
  { sampleFormat: "u8" },
  { sampleFormat: "alaw" },
  { sampleFormat: "mulaw" },
  ...(["s16", "f32", "s32", "s24"] as const).flatMap(bothOrders),
];
const WIDEST = 7;

/** By `pa_channel_position_t`. The first is mono, and those between are auxiliary. */
// deno-fmt-ignore
const POSITIONS: Readonly<Record<number, ChannelPosition>> = {
  0: "FC", 1: "FL", 2: "FR", 3: "FC", 4: "BC", 5: "BL", 6: "BR", 7: "LFE", 8: "FLC", 9: "FRC",
  10: "SL", 11: "SR", 44: "TC", 45: "TFL", 46: "TFR", 47: "TFC", 48: "TBL", 49: "TBR", 50: "TBC",
};

export interface PulseFormat {
  readonly format: AudioFormat;
  /** A `pa_sample_spec` and a `pa_channel_map` with which the server converts nothing. */
  readonly spec: Uint32Array<ArrayBuffer>;
  readonly map: Int32Array<ArrayBuffer>;
}

/** The format in a `pa_sink_info` or a `pa_source_info`. */
export function formatOfDevice(info: Deno.UnsafePointerView): PulseFormat {
  const code = info.getUint32(DEVICE_INFO.spec);
  const sampleRate = Math.max(MIN_SAMPLE_RATE, info.getUint32(DEVICE_INFO.spec + 4));
  const channels = info.getUint8(DEVICE_INFO.spec + 8);
  const spec = Uint32Array.of(code < SAMPLES.length ? code : WIDEST, sampleRate, channels);
  const map = new Int32Array(CHANNEL_MAP_BYTES / 4);
  info.copyInto(map, DEVICE_INFO.map);
  const named = Array.from(map.subarray(1, 1 + channels), (position) => POSITIONS[position]);
  const isLayout = named.every(Boolean) && new Set(named).size === channels;
  // A lone channel plays both sides whatever it is called, and an unnamed pair is left and right.
  const layout = channels === 1 ? undefined : isLayout ? named : channels === 2 ? undefined : null;
  return { format: audioFormat({ ...SAMPLES[spec[0]], sampleRate, channels, layout }), spec, map };
}

import { checkBytes, checkChoice, checkInteger, checkKeys, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";

/** How one sample is stored. `s24` is packed in three bytes; `mulaw` and `alaw` are G.711. */
export type SampleFormat = "u8" | "s16" | "s24" | "s32" | "f32" | "f64" | "mulaw" | "alaw";

/** A speaker position: front, back, side or top; left, centre or right; or low frequencies. */
// deno-fmt-ignore
export type ChannelPosition =
  | "FL" | "FR" | "FC" | "LFE" | "BL" | "BR" | "FLC" | "FRC" | "BC" | "SL" | "SR"
  | "TC" | "TFL" | "TFC" | "TFR" | "TBL" | "TBC" | "TBR";

/** A description of PCM as you write it. Every function that needs a format takes this. */
export interface AudioFormatInit {
  /** Frames per second, 1,000 to 768,000. */
  readonly sampleRate: number;
  /** Samples in a frame, 1 to 255. */
  readonly channels: number;
  /** How a sample is stored. */
  readonly sampleFormat: SampleFormat;
  /** The machine's own order by default. */
  readonly byteOrder?: "little" | "big";
  /**
   * Each channel's speaker, or `null` for none. WAV's usual order by default, up to 7.1. For 1 to 8
   * channels that is FC; FL FR; FL FR FC; FL FR BL BR; FL FR FC BL BR; FL FR FC LFE BL BR; FL FR FC
   * LFE BC SL SR; and FL FR FC LFE BL BR SL SR. More channels have no layout by default.
   */
  readonly layout?: readonly ChannelPosition[] | null;
}

/** A complete, immutable description of interleaved PCM. */
export interface AudioFormat extends AudioFormatInit {
  /** The order of the bytes in a sample. */
  readonly byteOrder: "little" | "big";
  /** Each channel's speaker, or `null` when the channels have no position. */
  readonly layout: readonly ChannelPosition[] | null;
}

/**
 * PCM as writers take it: bytes cut anywhere, or the typed array that matches the format. A typed
 * array serves only for a format in the machine's byte order.
 */
export type PcmChunk = Uint8Array | Int16Array | Int32Array | Float32Array | Float64Array;

/** Common sample rates by name. */
export const SampleRate: {
  readonly telephone: 8000;
  readonly wideband: 16000;
  readonly cd: 44100;
  readonly dvd: 48000;
  readonly studio: 96000;
  readonly mastering: 192000;
} = Object.freeze({
  telephone: 8000,
  wideband: 16000,
  cd: 44100,
  dvd: 48000,
  studio: 96000,
  mastering: 192000,
});

export const MIN_SAMPLE_RATE = 1000;
export const MAX_SAMPLE_RATE = 768_000;
export const MAX_CHANNELS = 255;

export const FORMAT_EXAMPLE = '{ sampleRate: 48000, channels: 2, sampleFormat: "s16" }';
const NEEDED_FIELDS = ["sampleRate", "channels", "sampleFormat"] as const;

export const NATIVE_ORDER: "little" | "big" = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1
  ? "little"
  : "big";

export const SAMPLE_BYTES: Readonly<Record<SampleFormat, number>> = {
  u8: 1,
  s16: 2,
  s24: 3,
  s32: 4,
  f32: 4,
  f64: 8,
  mulaw: 1,
  alaw: 1,
};

/** In the order of the bits of WAV's channel mask. */
// deno-fmt-ignore
export const SPEAKERS: readonly ChannelPosition[] = [
  "FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR",
  "TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR",
];

const USUAL_LAYOUTS = ([
  ["FC"],
  ["FL", "FR"],
  ["FL", "FR", "FC"],
  ["FL", "FR", "BL", "BR"],
  ["FL", "FR", "FC", "BL", "BR"],
  ["FL", "FR", "FC", "LFE", "BL", "BR"],
  ["FL", "FR", "FC", "LFE", "BC", "SL", "SR"],
  ["FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR"],
] satisfies ChannelPosition[][]).map((layout): readonly ChannelPosition[] => Object.freeze(layout));

const TYPED_ARRAYS: Partial<Record<SampleFormat, string>> = {
  s16: "Int16Array",
  s32: "Int32Array",
  f32: "Float32Array",
  f64: "Float64Array",
};

export function usualLayout(channels: number): readonly ChannelPosition[] | null {
  return USUAL_LAYOUTS[channels - 1] ?? null;
}

export function sameLayout(
  a: readonly ChannelPosition[] | null,
  b: readonly ChannelPosition[] | null,
): boolean {
  return a === b || (a !== null && b !== null && a.join() === b.join());
}

function checkLayout(layout: AudioFormatInit["layout"], channels: number): AudioFormat["layout"] {
  if (layout === null) return null;
  const usual = usualLayout(channels);
  // A layout that we filled in does not bind `{ ...format, channels: 1 }` to the old count.
  if (layout === undefined || USUAL_LAYOUTS.includes(layout)) return usual;
  if (
    !Array.isArray(layout) || layout.length !== channels || new Set(layout).size !== channels ||
    ![...layout].every((speaker) => SPEAKERS.includes(speaker))
  ) {
    const accepts = `null or ${channels} different speakers out of ${SPEAKERS.join(" ")}`;
    throw invalidOption("layout", accepts, layout);
  }
  return sameLayout(layout, usual) ? usual : Object.freeze([...layout]);
}

/**
 * Checks a format and fills in its defaults. Throws `invalid-option`.
 *
 * @example
 * ```ts
 * import { audioFormat, SampleRate } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = audioFormat({ sampleRate: SampleRate.cd, channels: 2, sampleFormat: "s16" });
 * assert.deepEqual(format.layout, ["FL", "FR"]);
 * ```
 */
export function audioFormat(init: AudioFormatInit): AudioFormat {
  if (typeof init !== "object" || init === null) {
    throw invalidOption("format", `an object such as ${FORMAT_EXAMPLE}`, init);
  }
  checkKeys("format", init, ["sampleRate", "channels", "sampleFormat", "byteOrder", "layout"]);
  const missing = NEEDED_FIELDS.filter((field) => init[field] === undefined);
  if (missing.length > 0) {
    const message = `format lacks ${
      missing.join(" and ")
    }. Give all three, as in ${FORMAT_EXAMPLE}.`;
    throw new AudioError("invalid-option", message);
  }
  const channels = checkInteger("channels", init.channels, 1, MAX_CHANNELS);
  const sampleFormats = Object.keys(SAMPLE_BYTES) as SampleFormat[];
  const sampleFormat = checkChoice("sampleFormat", init.sampleFormat, sampleFormats);
  const order = checkChoice(
    "byteOrder",
    init.byteOrder ?? NATIVE_ORDER,
    ["little", "big"] as const,
  );
  return Object.freeze({
    sampleRate: checkInteger("sampleRate", init.sampleRate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
    channels,
    sampleFormat,
    byteOrder: SAMPLE_BYTES[sampleFormat] === 1 ? NATIVE_ORDER : order,
    layout: checkLayout(init.layout, channels),
  });
}

/**
 * The size of one frame: one sample for every channel. Throws `invalid-option`.
 *
 * @example
 * ```ts
 * import { bytesPerFrame } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert.equal(bytesPerFrame({ sampleRate: 48000, channels: 2, sampleFormat: "s24" }), 6);
 * ```
 */
export function bytesPerFrame(format: AudioFormatInit): number {
  const channels = format?.channels;
  const bytes = Number.isInteger(channels) ? SAMPLE_BYTES[format.sampleFormat] * channels : NaN;
  // The full check is too slow for every call, and is only needed to name the fault.
  return bytes > 0 ? bytes : bytesPerFrame(audioFormat(format));
}

export function sameFormat(a: AudioFormat, b: AudioFormat): boolean {
  return a.sampleRate === b.sampleRate && a.channels === b.channels &&
    a.sampleFormat === b.sampleFormat && a.byteOrder === b.byteOrder &&
    sameLayout(a.layout, b.layout);
}

/** The same rate and channels as native 32-bit floats, which is what all processing works in. */
export function floatFormat(format: AudioFormatInit): AudioFormat {
  return audioFormat({ ...format, sampleFormat: "f32", byteOrder: NATIVE_ORDER });
}

/** Checks a chunk that a user wrote. A typed array of another kind would play as noise. */
export function checkChunk(chunk: PcmChunk, format: AudioFormat): void {
  const isFilled = ArrayBuffer.isView(chunk) && chunk.length > 0;
  if (isFilled && chunk instanceof Uint8Array) return;
  const typed = format.byteOrder === NATIVE_ORDER ? TYPED_ARRAYS[format.sampleFormat] : undefined;
  if (isFilled && chunk[Symbol.toStringTag] === typed) return;
  checkBytes(`a chunk of ${format.sampleFormat} PCM`, chunk, typed);
}

/** The bytes of a chunk that a user wrote, once it is checked. */
export function pcmBytes(chunk: PcmChunk, format: AudioFormat): Uint8Array {
  checkChunk(chunk, format);
  if (chunk instanceof Uint8Array) return chunk;
  return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
}

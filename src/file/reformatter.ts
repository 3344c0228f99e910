import { convertToChunk, PcmConverter } from "../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  sameFormat,
} from "../pcm/format.ts";
import { checkKeys, definedFields } from "../core/checks.ts";
import { joinBytes, NO_BYTES } from "../io/bytes.ts";
import type { PcmBlock } from "../format/track.ts";

/** `base` with the fields of an `as` option in place of its own. */
export function formatAs(base: AudioFormat, as: Partial<AudioFormatInit> = {}): AudioFormat {
  checkKeys("as", as, Object.keys(base));
  const channels = as.channels ?? as.layout?.length ?? base.channels;
  const layout = channels === base.channels ? base.layout : undefined;
  return audioFormat({ ...base, channels, layout, ...definedFields(as) });
}

/** Turns borrowed blocks, whose format may change along the way, into new chunks of one format. */
export class Reformatter {
  readonly #format: AudioFormat;
  #from?: AudioFormat;
  #converter?: PcmConverter;
  /** Frames taken since the last flush. */
  #frames = 0;

  constructor(format: AudioFormat) {
    this.#format = format;
  }

  convert({ format, bytes }: PcmBlock): Uint8Array<ArrayBuffer> {
    let tail = NO_BYTES;
    if (format !== this.#from && !(this.#from && sameFormat(format, this.#from))) {
      tail = this.flush();
      this.#converter = sameFormat(format, this.#format)
        ? undefined
        : new PcmConverter(format, this.#format);
    }
    this.#from = format;
    this.#frames += bytes.length / bytesPerFrame(format);
    const chunk = this.#converter ? convertToChunk(this.#converter, bytes) : bytes.slice();
    return tail.length > 0 ? joinBytes([tail, chunk]) : chunk;
  }

  /** What a resampler still holds, to the nearest frame or rounded down. It then starts afresh. */
  flush(roundDown = false): Uint8Array<ArrayBuffer> {
    const frames = this.#frames;
    this.#frames = 0;
    if (!this.#converter) return NO_BYTES;
    const output = convertToChunk(this.#converter);
    const exact = frames * this.#format.sampleRate / this.#from!.sampleRate;
    const surplus = roundDown ? Math.round(exact) - Math.floor(exact) : 0;
    const bytes = output.length - surplus * bytesPerFrame(this.#format);
    return output.subarray(0, Math.max(0, bytes));
  }
}

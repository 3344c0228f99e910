import { checkKeys } from "../../core/checks.ts";
import { runStage } from "../../core/stream_shell.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  type PcmChunk,
} from "../../pcm/format.ts";
import { checkPipeOptions } from "../../pipe/pipe.ts";
import { SinkWriter } from "../../pipe/pipe_writer.ts";
import { openSink } from "../../pipe/sinks.ts";
import type { PipeOptions, PipeWriter } from "../../pipe/types.ts";
import { loadOpus } from "./backend.ts";
import { mappingOfFormat, type OpusMapping } from "./mapping.ts";
import { OpusPacketizer } from "./packetizer.ts";
import {
  changeSettings,
  checkSettings,
  type OpusEncoderSettings,
  SETTING_NAMES,
} from "./settings.ts";

/** What `OpusEncoderStream` takes. */
export interface OpusEncoderStreamOptions extends OpusEncoderSettings {
  /** The sizes of the pipe behind `writer`. */
  readonly pipe?: PipeOptions;
}

/**
 * PCM of any format, cut anywhere, to Opus with one packet per chunk. A packet leaves as soon as
 * its frame is full, and closing adds the silence that brings the last sample out.
 *
 * Bare packets do not say where the sound begins and ends, so decoded PCM starts 6.5 ms late (2.5
 * ms with `"low-delay"`) and ends on a whole packet. An Ogg file keeps the exact length.
 *
 * Throws `invalid-option`. The stream fails with `invalid-option` for a wrong kind of chunk, with
 * `truncated` after the last packet if the PCM ends inside a frame, with `unsupported` for more
 * channels than the codec has, or with what `opusInfo` throws.
 *
 * @example
 * ```ts
 * import { OpusEncoderStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 44100, channels: 1, sampleFormat: "f32" } as const;
 * const second = ReadableStream.from([new Float32Array(44100)]);
 * const packets = await Array.fromAsync(second.pipeThrough(new OpusEncoderStream(format)));
 * assert.equal(packets.length, 51); // fifty of 20 ms, and one for the look-ahead
 * ```
 */
export class OpusEncoderStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** The PCM that it takes. */
  readonly format: AudioFormat;
  /** What a decoder of another format, or a container, has to know of the channels. */
  readonly mapping: OpusMapping;

  readonly #checkRunning: () => void;
  readonly #pipe: PipeOptions;
  #settings: OpusEncoderSettings;
  /** Unset while Opus loads. The packetizer then starts with the latest `#settings`. */
  #apply: ((changes: OpusEncoderSettings) => void) | undefined;
  #writer: PipeWriter | undefined;

  /** Starts loading Opus. Writes wait for that. */
  constructor(format: AudioFormatInit, options: OpusEncoderStreamOptions = {}) {
    super();
    checkKeys("OpusEncoderStream", options, [...SETTING_NAMES, "pipe"]);
    const { pipe, ...settings } = options;
    this.format = audioFormat(format);
    this.mapping = mappingOfFormat(this.format);
    this.#settings = checkSettings(settings, this.format.channels);
    this.#pipe = checkPipeOptions(pipe);
    this.#checkRunning = runStage(this, async (emit) => {
      const packetizer = new OpusPacketizer(await loadOpus(), this.format, this.#settings);
      const onPacket = (packet: Uint8Array) => emit(packet.slice());
      this.#apply = (changes) => packetizer.configure(changes, onPacket);
      return {
        push: (chunk) => packetizer.push(chunk, onPacket),
        finish() {
          const truncation = packetizer.finish(packetizer.inputFrames > 0 ? onPacket : () => {});
          if (truncation) throw truncation;
        },
        close: () => packetizer.close(),
      };
    });
  }

  /**
   * Takes the PCM through a pipe instead. Asking for it locks `writable`. After `complete(error)`,
   * all that was written is still encoded, and the error follows the last packet.
   */
  get writer(): PipeWriter {
    const { writable } = this;
    const options = { ...this.#pipe, background: true, drainsBeforeError: true };
    return this.#writer ??= new SinkWriter(writable, () => openSink(writable, false), options);
  }

  /**
   * Changes the settings that are named, from the next packet on. Throws `invalid-option`, or
   * `closed` once the stream has ended.
   */
  configure(settings: OpusEncoderSettings): void {
    this.#settings = changeSettings(this.#settings, settings, this.format.channels);
    this.#checkRunning();
    this.#apply?.(settings);
  }
}

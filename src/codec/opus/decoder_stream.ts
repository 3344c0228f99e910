import { checkBoolean, checkKeys } from "../../core/checks.ts";
import { runStage } from "../../core/stream_shell.ts";
import { type AudioFormat, audioFormat, type AudioFormatInit } from "../../pcm/format.ts";
import { checkPipeOptions } from "../../pipe/pipe.ts";
import { pipeReader } from "../../pipe/pipe_reader.ts";
import type { PipeOptions, PipeReader } from "../../pipe/types.ts";
import { loadOpus } from "./backend.ts";
import { checkGain, type OpusDecoderSettings } from "./decoder.ts";
import { type OpusDecoderStats, OpusDepacketizer } from "./depacketizer.ts";
import { checkMapping, mappingOfFormat, type OpusMapping } from "./mapping.ts";

/** What `OpusDecoderStream` takes. */
export interface OpusDecoderStreamOptions extends OpusDecoderSettings {
  /**
   * How the packets code their channels. By default as our encoder does for the same format. Mono
   * and stereo need none between themselves. For any other pair of formats, pass `encoder.mapping`
   * or that of the `OpusHead`, and the stream mixes the channels to its own format.
   */
  readonly mapping?: OpusMapping;
  /** Fails with `corrupt` on a packet that does not decode, instead of concealing it. */
  readonly strict?: boolean;
  /** The sizes of the pipe behind `reader`. */
  readonly pipe?: PipeOptions;
}

/**
 * Opus with one packet per chunk to PCM of any format. An empty chunk stands for a lost packet.
 * A lost or corrupt packet is rebuilt from the next one's FEC, or else concealed.
 *
 * The replacement is as long as the last good packet. It waits for the next packet only where that
 * may bring FEC. Opus has no checksum, so a damaged packet that still decodes is not noticed.
 *
 * Throws `invalid-option`. The stream fails with `invalid-option` for a wrong kind of chunk, with
 * `unsupported` for a container or for more channels than the codec has, with `corrupt` if it is
 * `strict`, or with what `opusInfo` throws.
 *
 * @example
 * ```ts
 * import { OpusDecoderStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const decoder = new OpusDecoderStream({ sampleRate: 44100, channels: 1, sampleFormat: "s16" });
 * const [silence, lost] = [Uint8Array.of(0xf8, 0xff, 0xfe), new Uint8Array(0)];
 * const pcm = ReadableStream.from([silence, lost, silence]).pipeThrough(decoder);
 * assert.equal((await new Response(pcm).bytes()).length, 3 * 882 * 2);
 * assert.equal(decoder.stats.concealedPackets, 1);
 * ```
 */
export class OpusDecoderStream extends TransformStream<Uint8Array, Uint8Array<ArrayBuffer>> {
  /** The PCM that it gives, in chunks of whole frames. */
  readonly format: AudioFormat;

  readonly #checkRunning: () => void;
  readonly #pipe: PipeOptions;
  readonly #stats: OpusDecoderStats = {
    decodedPackets: 0,
    corruptPackets: 0,
    concealedPackets: 0,
    rebuiltPackets: 0,
  };
  #gainDb: number | undefined;
  /** Unset while Opus loads. It then starts with the latest `#gainDb`. */
  #depacketizer: OpusDepacketizer | undefined;
  #reader: PipeReader | undefined;

  /** Starts loading Opus. Writes wait for that. */
  constructor(format: AudioFormatInit, options: OpusDecoderStreamOptions = {}) {
    super();
    checkKeys("OpusDecoderStream", options, ["mapping", "gainDb", "strict", "pipe"]);
    this.format = audioFormat(format);
    const fixed = {
      format: this.format,
      mapping: checkMapping(options.mapping ?? mappingOfFormat(this.format)),
      strict: checkBoolean("strict", options.strict ?? false),
      stats: this.#stats,
    };
    this.#gainDb = checkGain({ gainDb: options.gainDb });
    this.#pipe = checkPipeOptions(options.pipe);
    this.#checkRunning = runStage(this, async (onPcm) => {
      const backend = await loadOpus();
      const options = { ...fixed, gainDb: this.#gainDb, onPcm };
      return this.#depacketizer = new OpusDepacketizer(backend, options);
    });
  }

  /** Gives the PCM through a pipe instead. Asking for it locks `readable`. */
  get reader(): PipeReader {
    return this.#reader ??= pipeReader(this.readable, { ...this.#pipe, readAhead: true });
  }

  /** A snapshot of the counters. */
  get stats(): OpusDecoderStats {
    return { ...this.#stats };
  }

  /**
   * Changes the settings that are named, from the next packet on. Throws `invalid-option`, or
   * `closed` once the stream has ended.
   */
  configure(settings: OpusDecoderSettings): void {
    this.#gainDb = checkGain(settings) ?? this.#gainDb;
    this.#checkRunning();
    this.#depacketizer?.configure(settings);
  }
}

import { checkKeys } from "../core/checks.ts";
import { DEVICE_KEYS } from "../host/choose.ts";
import { checkLatency, checkMinDelay } from "../jitter/jitter_buffer.ts";
import type { StreamStats } from "../jitter/stats.ts";
import { audioFormat, type AudioFormatInit, FORMAT_EXAMPLE, type PcmChunk } from "../pcm/format.ts";
import { checkLiveOptions, chooseLiveDevice, type LiveDeviceOptions } from "./live_device.ts";
import { PcmPacketizer } from "./pcm_packets.ts";
import * as pcmTask from "./pcm_task.ts";
import { checkReadable, expose, feed, type LiveSession, startSession } from "./session.ts";

/** What `playLivePcm` takes. */
export interface PlayLivePcmOptions extends LiveDeviceOptions {
  /** The format of the PCM that comes. */
  readonly format: AudioFormatInit;
  /**
   * The most audio that waits to be played: 1 to 5,000 ms, and 500 by default. What comes beyond
   * that is dropped, so it must be longer than the sender's chunks.
   */
  readonly latency?: number;
  /**
   * The least delay that the buffer aims for, in milliseconds: from 0, the default, up to
   * `latency`. Jitter that fits within it is absorbed with no stretching.
   */
  readonly minDelay?: number;
}

const KEYS = [...DEVICE_KEYS, "format", "latency", "minDelay", "lowDelay"];

/**
 * Plays PCM that is made in real time elsewhere, such as a microphone behind a WebSocket, through
 * the jitter buffer. What piles up in a stall is caught up with or dropped, so the delay comes back
 * down, and the two clocks may differ. It ends when the last sample has sounded. Sound that comes
 * faster than real time, as a synthesiser's does, belongs in an output from `openOutput`.
 *
 * The stream is read on your thread. If that blocks for longer than the buffer lasts, the sound
 * stops.
 *
 * Throws `invalid-option`, `permission-denied`, `library-missing` or `device-not-found`. `finished`
 * rejects with `device-lost`, `invalid-option` for a wrong chunk, `truncated` for an end inside a
 * frame, or the stream's error.
 *
 * @example
 * ```ts
 * import { PacingStream, playLivePcm } from "@audiopipe/audiopipe/live";
 * import { VirtualProvider } from "@audiopipe/audiopipe/testing";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 1, sampleFormat: "s16" } as const;
 * const pcm = ReadableStream.from([new Int16Array(4800)]).pipeThrough(new PacingStream(format));
 * await using provider = new VirtualProvider(); // in place of a sound card
 * await using player = await playLivePcm(pcm, { format, provider });
 * await player.finished;
 * assert.equal(player.stats.received, 5);
 * ```
 */
export async function playLivePcm(
  pcm: ReadableStream<PcmChunk>,
  options: PlayLivePcmOptions,
): Promise<LiveSession<StreamStats>> {
  checkReadable("pcm", pcm);
  checkKeys("playLivePcm", options, KEYS, `{ format: ${FORMAT_EXAMPLE} }`);
  const packetizer = new PcmPacketizer(
    audioFormat(options.format),
    (data) => session.send({ data }),
  );
  const latency = checkLatency(options.latency);
  const minDelay = checkMinDelay(options.minDelay, latency);
  checkLiveOptions(options);

  const { provider, device } = await chooseLiveDevice(
    "output",
    options,
    packetizer.format,
    latency,
  );
  const { realtime, signal } = options;
  const init = { device, latency, minDelay };
  const session = await startSession(pcmTask, init, { provider, realtime, signal });
  feed(session, pcm, (chunk) => packetizer.push(chunk), () => {
    const truncation = packetizer.finish();
    if (truncation) throw truncation;
  });
  return expose(session, {});
}

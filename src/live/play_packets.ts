import { DEVICE_KEYS } from "../host/choose.ts";
import { Playback } from "../device/playback.ts";
import { Output } from "../device/output.ts";
import { OpusDecoderStream } from "../codec/opus/decoder_stream.ts";
import { checkChoice, checkKeys, invalidOption } from "../core/checks.ts";
import { checkLatency, checkMinDelay } from "../jitter/jitter_buffer.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import * as packetTask from "./packet_task.ts";
import { checkLiveOptions, chooseLiveDevice, type LiveDeviceOptions } from "./live_device.ts";
import { positioned } from "./positioned_packet.ts";
import { checkReadable, expose, feed, type LiveSession, startSession } from "./session.ts";
import { emptyStats, type StreamStats } from "../jitter/stats.ts";

/** What `playPackets` takes. */
export interface PlayPacketsOptions extends LiveDeviceOptions {
  /**
   * `"live"` keeps the delay low: it reorders, conceals, stretches, and drops what comes too fast.
   * `"lossless"` plays every packet in the order given, and holds a fast source back.
   */
  readonly delivery: "live" | "lossless";
  /** The most audio that waits to be played: 1 to 5,000 ms, and 500 by default. */
  readonly latency?: number;
  /**
   * With `"live"`, the least delay that the buffer aims for, in milliseconds: from 0, the default,
   * up to `latency`. Jitter that fits within it is absorbed with no stretching.
   */
  readonly minDelay?: number;
}

const KEYS = [...DEVICE_KEYS, "delivery", "latency", "minDelay", "lowDelay"];

type Packets = ReadableStream<Uint8Array | packetTask.PositionedPacket>;

/**
 * Plays one sender's Opus packets from a transport of your own, such as a WebSocket, WebRTC or
 * Discord. It ends when the last packet has sounded. With `"lossless"`, the statistics hold only
 * `received` and `delay`.
 *
 * The stream is read on your thread. If that blocks for longer than the buffer lasts, the sound
 * stops. Give each packet a `sequence` or a `timestamp` if the transport can lose or reorder them,
 * and both if their lengths change. Without timestamps, pauses are found from the arrival times.
 *
 * Throws `invalid-option`, `permission-denied`, `library-missing` or `device-not-found`. `finished`
 * rejects with `device-lost`, `invalid-option` for a chunk that is no packet, or the stream's error.
 *
 * @example
 * ```ts
 * import { playPackets } from "@audiopipe/audiopipe/live";
 * import { VirtualProvider } from "@audiopipe/audiopipe/testing";
 * import assert from "node:assert/strict";
 *
 * const data = Uint8Array.of(0xf8, 0xff, 0xfe); // 20 ms of silence
 * const packets = ReadableStream.from([0, 2, 1, 1].map((sequence) => ({ data, sequence })));
 * await using provider = new VirtualProvider(); // in place of a sound card
 * await using player = await playPackets(packets, { delivery: "live", provider });
 * await player.finished;
 * assert.equal(player.stats.duplicate, 1);
 * ```
 */
export async function playPackets(
  packets: ReadableStream<Uint8Array | packetTask.PositionedPacket>,
  options: PlayPacketsOptions,
): Promise<LiveSession<StreamStats>> {
  checkReadable("packets", packets);
  checkKeys("playPackets", options, KEYS);
  const delivery = checkChoice("delivery", options.delivery, ["live", "lossless"]);
  const latency = checkLatency(options.latency);
  const minDelay = checkMinDelay(options.minDelay, latency);
  checkLiveOptions(options);
  if (delivery === "lossless") {
    if (minDelay > 0) throw invalidOption("minDelay", 'left out with "lossless"', minDelay);
    return await playLosslessly(packets, options, latency);
  }

  const { provider, device } = await chooseLiveDevice("output", options, decodeFormat({}), latency);
  const { realtime, signal } = options;
  const session = await startSession(packetTask, { device, latency, minDelay }, {
    provider,
    realtime,
    signal,
  });
  feed(session, packets, (chunk) => {
    const { data, sequence, timestamp } = positioned(chunk);
    // A view would be cloned with all of its buffer.
    session.send({ data: new Uint8Array(data), sequence, timestamp });
  });
  return expose(session, {});
}

async function playLosslessly(
  packets: Packets,
  options: LiveDeviceOptions,
  latency: number,
): Promise<LiveSession<StreamStats>> {
  const { lowDelay, signal, ...device } = options;
  const format = decodeFormat({});
  const periodFrames = device.periodFrames ?? (lowDelay ? 128 : undefined);
  const playing = { ...device, periodFrames, signal, latency, mode: "queue" } as const;
  const playback = await Playback.open(format, false, playing);
  const closing = new AbortController();
  const stop = AbortSignal.any(signal ? [signal, closing.signal] : [closing.signal]);
  const output = new Output(playback!, stop, () => new OpusDecoderStream(format));

  let received = 0;
  const unwrap = new TransformStream<Uint8Array | packetTask.PositionedPacket, Uint8Array>({
    transform(chunk, controller) {
      controller.enqueue(positioned(chunk).data);
      received++;
    },
  });
  // What came before a failure of the source is good, and is played.
  const finished = packets.pipeThrough(unwrap).pipeTo(output.writable, { preventAbort: true })
    .finally(() => output.close().catch(() => {}))
    .catch((error) =>
      error === closing.signal.reason && stop.aborted ? undefined : Promise.reject(error)
    );
  const settled = finished.catch(() => {});
  const close = () => {
    closing.abort();
    return settled;
  };
  return {
    get stats() {
      return { ...emptyStats(), received, delay: output.delay };
    },
    finished,
    close,
    [Symbol.asyncDispose]: close,
  };
}

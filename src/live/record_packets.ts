import { checkBoolean, checkChoice, checkKeys, checkNumber, checkSignal } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { checkHeader } from "../file/ogg_opus_writer_stream.ts";
import { checkDestination, LIVE_PAGE_DELAY, writeMuxed } from "../file/write_muxed.ts";
import type { Emit, Muxer } from "../format/muxer.ts";
import { OggMuxer } from "../format/ogg/ogg_muxer.ts";
import { CAPTURE } from "../format/ogg/page.ts";
import { checkTags, type TagsInit } from "../format/tags/tag_list.ts";
import { realClock, repeat } from "../host/clock.ts";
import { hasText } from "../io/bytes.ts";
import type { StreamStats } from "../jitter/stats.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import { PacketRecorder, PATIENCE } from "./packet_recorder.ts";
import type { PositionedPacket } from "./packet_task.ts";
import { positioned } from "./positioned_packet.ts";
import { ReplayClock } from "./replay_clock.ts";
import { checkReadable } from "./session.ts";

/** Options of {@linkcode recordPackets}. */
export interface RecordPacketsOptions {
  /** The channels that players decode it to: 1 or, by default, 2. Either takes any sender. */
  readonly channels?: number;
  /**
   * The moment at which the file begins, as `performance.now()` gave it, up to a day ago. Files
   * that share one are in step with each other. By default the file begins with its first packet.
   */
  readonly startTime?: number;
  /** Written before the audio. */
  readonly tags?: TagsInit;
  /** Replaces a file that exists. */
  readonly overwrite?: boolean;
  /** Ends the recording, which is then complete: the promise resolves. */
  readonly signal?: AbortSignal;
}

/** What was recorded, and what became of the packets. */
export interface RecordPacketsResult
  extends Pick<StreamStats, "received" | "lost" | "late" | "duplicate" | "ignored"> {
  /** The length of the file in milliseconds, pauses included. Players skip the codec's first 6.5. */
  readonly duration: number;
}

type Packet = Uint8Array | PositionedPacket;

const KEYS = ["channels", "startTime", "tags", "overwrite", "signal"];
const DAY = 24 * 3600_000;
/** Such a name would promise another type than Ogg. */
const OTHER_EXTENSIONS = /\.(wave?|flac|raw|pcm|mp[34]|m4a|aac|webm|mk[av])$/i;

function checkName(target: string | WritableStream): void {
  if (typeof target !== "string" || !OTHER_EXTENSIONS.test(target)) return;
  const message = `cannot write "${target}": packets are stored undecoded, as Ogg Opus. ` +
    "End its name in .opus or .ogg.";
  throw new AudioError("unsupported", message);
}

/** Gives each packet its time of arrival, and writes those that are held while no more come. */
function timing(recorder: PacketRecorder, ogg: OggMuxer): Muxer<Packet> {
  const clock = new ReplayClock();
  const release = () => recorder.release(clock.at(realClock.now()));
  const stopTimer = repeat(realClock, release, PATIENCE / 2, true);
  return {
    push(chunk) {
      const packet = positioned(chunk);
      if (recorder.stats.received === 0 && hasText(packet.data, 0, CAPTURE)) {
        const message =
          "this is an Ogg container, not an Opus packet. Write it to a file as it is.";
        throw new AudioError("unsupported", message);
      }
      recorder.push(packet.data, clock.arrive(realClock.now(), packet.timestamp), packet);
    },
    finish() {
      recorder.finish();
      ogg.finish();
    },
    close() {
      stopTimer();
      ogg.close();
    },
  };
}

/**
 * Records one sender's Opus packets, from a transport of your own such as Discord, as Ogg Opus. It
 * decodes nothing and needs no codec. Packets are put in order, and losses and pauses keep their
 * time: by the timestamps where there are any, and otherwise by when the packets arrive. The file is
 * written as it goes, so it keeps what it has however the recording ends.
 *
 * A stall of the network, after which the packets catch up, leaves no gap. A timestamp that leaps
 * further than the time that passed is taken for a new start of the sender. The file is written
 * about a second behind the sound, and ends with its last packet.
 *
 * Rejects with `invalid-option`, `unsupported`, `already-exists`, `not-found`, `permission-denied`,
 * `io`, or the error of the stream. A packet that is not Opus is only counted, in `ignored`.
 *
 * @example
 * ```ts
 * import { recordPackets } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * const data = Uint8Array.of(0xf8, 0xff, 0xfe); // 20 ms
 * const packets = ReadableStream.from([{ data, timestamp: 0 }, { data, timestamp: 3 * 48000 }]);
 * const { duration } = await recordPackets(`${await Deno.makeTempDir()}/ann.opus`, packets);
 * assert.equal(duration, 3020 - 6.5);
 * ```
 */
export async function recordPackets(
  destination: string | URL | WritableStream<Uint8Array>,
  packets: ReadableStream<Uint8Array | PositionedPacket>,
  options: RecordPacketsOptions = {},
): Promise<RecordPacketsResult> {
  const target = await checkDestination(destination);
  checkName(target);
  checkReadable("packets", packets);
  checkKeys("recordPackets", options, KEYS);
  const { startTime, overwrite = false, signal } = options;
  const now = realClock.now();
  if (startTime !== undefined) checkNumber("startTime", startTime, now - DAY, now);
  checkBoolean("overwrite", overwrite);
  checkSignal(signal);
  const channels = checkChoice("channels", options.channels ?? 2, [1, 2]);
  const header = checkHeader({ channels });
  const settings = { tags: checkTags(options.tags), pageDelay: LIVE_PAGE_DELAY };

  let ogg: OggMuxer;
  const recorder = new PacketRecorder((packet) => ogg.push(packet), startTime);
  const open = (emit: Emit) => timing(recorder, ogg = new OggMuxer(header, settings, emit));
  const failure = await writeMuxed(target, packets, open, { overwrite, signal, live: true });
  if (failure && !(signal?.aborted && failure.error === signal.reason)) throw failure.error;
  const { received, lost, late, duplicate, ignored } = recorder.stats;
  const duration = Math.max(0, recorder.writtenTicks - header.preSkip) / TICKS_PER_MS;
  return { duration, received, lost, late, duplicate, ignored };
}

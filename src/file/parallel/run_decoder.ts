/** Decodes one run after another. Both threads use it, so both give the same PCM. */
import type { CodecSetup } from "../../codec/packet.ts";
import type { AudioErrorCode } from "../../core/errors.ts";
import type { StoredPacket } from "../../format/demuxer.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import { DecodedTrack } from "../decoded_track.ts";
import { CODECS } from "../table.ts";
import { FIELDS, type Run } from "./run_cutter.ts";

/** What is the same for all runs of a file. */
export interface Job {
  /** Of the file's first packet. Positions count at its rate. */
  readonly setup: CodecSetup;
  /** What the PCM will become. */
  readonly output: AudioFormat;
  /** Audio before this frame is dropped. */
  readonly start: number;
}

export interface DecodedRun {
  readonly format: AudioFormat;
  /** The start of a buffer that can serve another run afterwards. */
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly warnings: readonly (readonly [AudioErrorCode, string])[];
}

/** Decoding this much takes a few milliseconds. */
const BYTES_BETWEEN_PAUSES = 2 ** 19;

/** The lead, of which nothing is kept, and the rest. */
function unpack({ data, places, leadPackets }: Run, setup: CodecSetup): StoredPacket[][] {
  const packets: StoredPacket[] = [];
  for (let at = 0, start = 0; at < places.length; at += FIELDS) {
    const isLead = packets.length < leadPackets;
    packets.push({
      data: data.subarray(start, start += places[at]),
      setup,
      position: places[at + 1],
      keepFrom: isLead ? 0 : places[at + 2],
      keepTo: isLead ? 0 : places[at + 3],
    });
  }
  return [packets.slice(0, leadPackets), packets.slice(leadPackets)];
}

export class RunDecoder {
  readonly #job: Job;
  readonly #track: DecodedTrack;
  #last?: Pick<Run, "setup" | "setupId">;
  #packets: StoredPacket[] | null = null;
  #warnings: [AudioErrorCode, string][] = [];

  constructor(job: Job) {
    this.#job = job;
    const read = () => {
      const packets = this.#packets;
      this.#packets = null;
      return Promise.resolve(packets);
    };
    this.#track = new DecodedTrack(
      { setup: job.setup, frames: null, read, seek: () => Promise.resolve() },
      { warn: (code, message) => void this.#warnings.push([code, message]) },
      ({ codec }) => CODECS.get(codec)!(),
    );
  }

  /** The PCM goes into `buffer` if it fits. `pause` is awaited now and then. */
  async decode(run: Run, buffer: ArrayBuffer, pause?: () => Promise<void>): Promise<DecodedRun> {
    const { output, start } = this.#job;
    if (run.setupId !== this.#last?.setupId) {
      this.#last = { setup: run.setup, setupId: run.setupId };
    }
    const [lead, packets] = unpack(run, this.#last.setup);
    if (!run.follows) await this.#track.seek(start);
    this.#packets = lead;
    await this.#track.read(output);
    // Damage in the lead is told by the run that it belongs to.
    this.#warnings = [];

    this.#packets = packets;
    let [pcm, length, pausedAt] = [new Uint8Array(buffer), 0, 0];
    let format = output;
    for (let block; (block = await this.#track.read(output));) {
      format = block.format;
      const end = length + block.bytes.length;
      if (end > pcm.length) {
        const larger = new Uint8Array(2 * end);
        larger.set(pcm.subarray(0, length));
        pcm = larger;
      }
      pcm.set(block.bytes, length);
      length = end;
      if (pause && length - pausedAt >= BYTES_BETWEEN_PAUSES) {
        pausedAt = length;
        await pause();
      }
    }
    return { format, bytes: pcm.subarray(0, length), warnings: this.#warnings };
  }

  close(): void {
    this.#track.close();
  }
}

/** Cuts a demuxer's packets into runs that can each be decoded alone, on any thread. */
import type { Codec, CodecSetup } from "../../codec/packet.ts";
import type { StoredPacket } from "../../format/demuxer.ts";

/** Plain data, which can be sent to a Worker. */
export interface Run {
  readonly setup: CodecSetup;
  /** Tells setups apart where the objects cannot, as each message makes new ones. */
  readonly setupId: number;
  /** The packets, one after another. In shared memory, since copies would pile up as garbage. */
  readonly data: Uint8Array<SharedArrayBuffer>;
  /** For each packet, `FIELDS` numbers: its length, `position`, `keepFrom` and `keepTo`. */
  readonly places: Float64Array<ArrayBuffer>;
  /** The first packets repeat the end of the run before. They only bring the decoder into step. */
  readonly leadPackets: number;
  /** Whether it needs the very decoder that made the run before, because no lead would do. */
  readonly follows: boolean;
  /** Whether the next run, if it has this setup, follows this one in that way. */
  readonly isFollowed: boolean;
}

export const FIELDS = 4;

/**
 * Eleven seconds of stereo. Shorter runs would spend more on their lead, which is 0.6 s for Opus,
 * and longer ones hold more memory and leave one thread idle for longer at the end.
 */
export const RUN_SAMPLES = 2 ** 20;
/** These two bound a run or a lead whose packets keep few frames or none. */
const MAX_BYTES = 2 ** 21;
const MAX_PACKETS = 2 ** 13;

export class RunCutter {
  readonly #nextPackets: () => Promise<StoredPacket[] | null>;
  readonly #loadCodec: (setup: CodecSetup) => Promise<Codec>;
  #packets: StoredPacket[] = [];
  #next = 0;
  #failure?: { error: unknown };
  #setup?: CodecSetup;
  #setupId = 0;
  #codec?: Codec;
  #wasFollowed = false;
  #data = new Uint8Array(2 ** 16);
  #bytes = 0;
  #places: number[] = [];
  readonly #spare: SharedArrayBuffer[] = [];

  constructor(
    nextPackets: () => Promise<StoredPacket[] | null>,
    loadCodec: (setup: CodecSetup) => Promise<Codec>,
  ) {
    this.#nextPackets = nextPackets;
    this.#loadCodec = loadCodec;
  }

  /** `null` at the end. A failure comes after the run that holds the packets before it. */
  async cut(): Promise<Run | null> {
    if (!await this.#fill()) {
      if (this.#failure) throw this.#failure.error;
      return null;
    }
    const { setup } = this.#packets[this.#next];
    if (setup !== this.#setup) {
      this.#setup = setup;
      this.#setupId++;
      this.#codec = await this.#loadCodec(setup);
      this.#wasFollowed = false;
      this.#keepLast(0);
    }
    const follows = this.#wasFollowed;
    if (follows) this.#keepLast(0);

    const leadPackets = this.#places.length / FIELDS;
    const [mostBytes, mostPlaces] = [this.#bytes + MAX_BYTES, FIELDS * (leadPackets + MAX_PACKETS)];
    let samples = 0;
    while (samples < RUN_SAMPLES && this.#bytes < mostBytes && this.#places.length < mostPlaces) {
      if (this.#next === this.#packets.length && !await this.#fill()) break;
      const packet = this.#packets[this.#next];
      if (packet.setup !== setup) break;
      this.#next++;
      this.#add(packet);
      samples += (packet.keepTo - packet.keepFrom) * setup.format.channels;
    }
    const data = this.#share(this.#data.subarray(0, this.#bytes));
    const places = new Float64Array(this.#places);
    this.#keepLast(this.#codec!.preRollFrames?.(setup) ?? 0);
    const isFollowed = this.#wasFollowed = !this.#leadConverges();
    return { setup, setupId: this.#setupId, data, places, leadPackets, follows, isFollowed };
  }

  /** Takes back the memory of a run that has been decoded. */
  recycle(run: Run): void {
    this.#spare.push(run.data.buffer);
  }

  #share(bytes: Uint8Array): Uint8Array<SharedArrayBuffer> {
    let buffer = this.#spare.pop();
    if (!buffer || buffer.byteLength < bytes.length) {
      buffer = new SharedArrayBuffer(2 * bytes.length);
    }
    const shared = new Uint8Array(buffer, 0, bytes.length);
    shared.set(bytes);
    return shared;
  }

  #leadConverges(): boolean {
    const { converges = () => true } = this.#codec!;
    for (let at = 0, start = 0; at < this.#places.length; at += FIELDS) {
      if (!converges(this.#data.subarray(start, start += this.#places[at]))) return false;
    }
    return true;
  }

  async #fill(): Promise<boolean> {
    if (this.#next === this.#packets.length && !this.#failure) {
      this.#next = 0;
      this.#packets = await this.#nextPackets().catch((error) => {
        this.#failure = { error };
      }) ?? [];
    }
    return this.#packets.length > 0;
  }

  #add({ data, position, keepFrom, keepTo }: StoredPacket): void {
    const end = this.#bytes + data.length;
    if (end > this.#data.length) {
      const larger = new Uint8Array(2 * end);
      larger.set(this.#data);
      this.#data = larger;
    }
    this.#data.set(data, this.#bytes);
    this.#bytes = end;
    this.#places.push(data.length, position, keepFrom, keepTo);
  }

  /** Drops all of the last run but the packets that hold its last `frames`. */
  #keepLast(frames: number): void {
    const places = this.#places;
    let [first, bytes] = [places.length, 0];
    const least = Math.max(0, first - FIELDS * MAX_PACKETS);
    while (frames > 0 && first > least && bytes < MAX_BYTES) {
      first -= FIELDS;
      bytes += places[first];
      frames -= places[first + 3];
    }
    this.#data.copyWithin(0, this.#bytes - bytes, this.#bytes);
    this.#bytes = bytes;
    this.#places = places.slice(first);
  }
}

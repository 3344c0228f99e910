/** The description of a track's samples: which codec they are in, and its setup. */
import { headerOfPacket, mp3Setup } from "../../codec/mp3/packet.ts";
import { AudioError } from "../../core/errors.ts";
import { joinBytes, NO_BYTES, viewOf } from "../../io/bytes.ts";
import {
  type AudioFormat,
  audioFormat,
  type ChannelPosition,
  MAX_SAMPLE_RATE,
} from "../../pcm/format.ts";
import { parseChannelLayout } from "../apple/channel_layout.ts";
import { pcmCodingOf, type SampleType } from "../apple/sample_types.ts";
import type { Coding } from "../coding.ts";
import { flacCoding, parseMetadata, splitBlocks } from "../flac/metadata.ts";
import { opusCoding, parseOpusHead } from "../opus_header.ts";
import { BLOCK_BYTES, type ReadContext, unreadable } from "../track.ts";
import { boxesIn, fieldAt, findBox, VERSION_BYTES } from "./boxes.ts";

export interface SampleEntry extends Coding {
  /** The size of a frame of PCM, and 0 for any other codec. */
  readonly frameBytes: number;
  /** A packet whose stated duration is within this share of the one before is as long as that. */
  readonly slack: number;
  /** Whether a packet depends on those before it, and the last is filled up with padding. */
  readonly isLossy: boolean;
}

/** Where the boxes inside an entry start, by the version that QuickTime gives it. */
const ENTRY_BYTES = [28, 44, 64];
const MAX_MP3_PACKET_BYTES = 8192;

/** By MPEG-4's object type. */
const MPEG_AUDIO_TYPES = [0x69, 0x6b];
const OBJECT_NAMES: Readonly<Record<number, string>> = {
  0xa5: "AC-3",
  0xa6: "E-AC-3",
  0xa9: "DTS",
  0xdd: "Vorbis",
  0xe1: "QCELP",
};

/** The speakers and the layouts that a `chnl` box names by number (ISO/IEC 23091-3). */
const ISO_SPEAKERS = "FL FR FC LFE SL SR FLC FRC BL BR BC - - SL SR".split(" ");
const ISO_LAYOUTS: Readonly<Record<number, readonly number[]>> = {
  3: [2, 0, 1],
  4: [2, 0, 1, 10],
  5: [2, 0, 1, 4, 5],
  6: [2, 0, 1, 4, 5, 3],
  12: [2, 0, 1, 4, 5, 8, 9, 3],
};

function parseIsoLayout(chnl: Uint8Array, channels: number): AudioFormat["layout"] | undefined {
  if (chnl[0] !== 0 || channels <= 2) return undefined;
  const numbers = chnl[5] === 0 ? [...chnl.subarray(6, 6 + channels)] : ISO_LAYOUTS[chnl[5]] ?? [];
  const speakers = new Set(numbers.map((number) => ISO_SPEAKERS[number] ?? "-"));
  const isWhole = numbers.length === channels && speakers.size === channels && !speakers.has("-");
  return isWhole ? [...speakers] as ChannelPosition[] : undefined;
}

/** An `esds` box nests descriptors, each with a tag and a length of seven bits to a byte. */
function objectTypeOf(esds: Uint8Array): number {
  let at = VERSION_BYTES;
  const enter = () => {
    at++;
    while (esds[at++] & 0x80);
  };
  enter();
  const flags = esds[at + 2];
  at += flags & 0x80 ? 5 : 3;
  if (flags & 0x40) at += 1 + esds[at];
  if (flags & 0x20) at += 2;
  enter();
  return esds[at];
}

/** A `dOps` box is an OpusHead with no name, and with its numbers highest byte first. */
function opusEntry(dOps: Uint8Array): SampleEntry {
  const numbers = [dOps.slice(2, 4), dOps.slice(4, 8), dOps.slice(8, 10)];
  // GStreamer 1.22 leaves them lowest byte first, which shows in an input rate that cannot be.
  // Read as they should be, they would make it drop the first 300 ms.
  const isLowestFirst = fieldAt(dOps, 4) > MAX_SAMPLE_RATE;
  if (!isLowestFirst) numbers.forEach((number) => number.reverse());
  const head = joinBytes(["OpusHead\x01", dOps.subarray(1, 2), ...numbers, dOps.subarray(10)]);
  // Recorders stamp packets by the clock. The nearest two lengths of a packet differ by a sixth.
  return { ...opusCoding(parseOpusHead(head)), frameBytes: 0, slack: 1 / 8, isLossy: true };
}

function flacEntry(dfLa: Uint8Array, { tags, warn }: ReadContext): SampleEntry {
  const metadata = parseMetadata(splitBlocks(dfLa.subarray(VERSION_BYTES)), warn);
  tags.add(metadata.tags, { weak: true });
  return { ...flacCoding(metadata.setup), frameBytes: 0, slack: 0, isLossy: false };
}

/** The entry's own rate and channels are often wrong for MP3, so `withFirstPacket` corrects them. */
const MP3_ENTRY: SampleEntry = {
  setup: {
    codec: "MP3",
    format: audioFormat({ sampleRate: 44100, channels: 2, sampleFormat: "s16" }),
  },
  preSkip: 0,
  maxPacketBytes: MAX_MP3_PACKET_BYTES,
  packetFrames: (packet) => headerOfPacket(packet)?.frames ?? -1,
  frameBytes: 0,
  slack: Infinity,
  isLossy: true,
};

export function withFirstPacket(entry: SampleEntry, packet: Uint8Array): SampleEntry {
  if (entry !== MP3_ENTRY) return entry;
  const header = headerOfPacket(packet);
  if (!header) throw unreadable("MP4 with MP3 audio whose first frame is damaged");
  return { ...entry, setup: mp3Setup(header) };
}

/** Version 2 has room for any rate, and flags for floats, big-endian order and a sign. */
function parseLongType(code: string, entry: Uint8Array): SampleType {
  const [channels, bits, flags] = [40, 48, 52].map((at) => fieldAt(entry, at));
  const type = { code, channels, bits, sampleRate: viewOf(entry).getFloat64(32) };
  if (code !== "lpcm") return type;
  const isUnsigned = bits === 8 && (flags & 4) === 0;
  return { ...type, code: flags & 1 ? "fpcm" : isUnsigned ? "raw " : "ipcm", little: !(flags & 2) };
}

function parseShortType(code: string, entry: Uint8Array): SampleType {
  const [channels, bits, sampleRate] = [16, 18, 24].map((at) => fieldAt(entry, at, 2));
  return { code: code === "raw " && bits > 8 ? "twos" : code, channels, bits, sampleRate };
}

function pcmEntry(
  stated: SampleType,
  inner: (type: string) => Uint8Array | undefined,
  timescale: number,
  byFfmpeg: boolean,
): SampleEntry {
  const [pcmC, enda, srat, chan, chnl] = ["pcmC", "enda", "srat", "chan", "chnl"].map(inner);
  const { channels } = stated;
  const { setup, blockBytes } = pcmCodingOf("MP4", {
    ...stated,
    // A rate above 65,535 does not fit its field.
    sampleRate: srat
      ? fieldAt(srat, VERSION_BYTES)
      : stated.sampleRate > 1
      ? stated.sampleRate
      : timescale,
    ...(pcmC && { little: (pcmC[4] & 1) === 1, bits: pcmC[5] ?? 0 }),
    ...(enda?.[1] === 1 && { little: true }),
    layout: chnl
      ? parseIsoLayout(chnl, channels)
      : parseChannelLayout(chan?.subarray(VERSION_BYTES), channels, byFfmpeg),
  });
  return {
    setup,
    preSkip: 0,
    maxPacketBytes: BLOCK_BYTES,
    packetFrames: (packet) => Math.floor(packet.length / blockBytes),
    frameBytes: blockBytes,
    slack: 0,
    isLossy: false,
  };
}

/** Throws `unsupported`, with its name, for a codec that is not read from MP4. */
export function parseSampleEntry(
  stsd: Uint8Array,
  timescale: number,
  input: ReadContext,
): SampleEntry {
  const [first, second] = boxesIn(stsd.subarray(VERSION_BYTES + 4));
  if (!first || first[1].length < ENTRY_BYTES[0]) {
    throw new AudioError("corrupt", "the MP4 file does not describe its audio, so it is damaged.");
  }
  const [code, entry] = first;
  if (["enca", "drms", "aavd"].includes(code)) {
    const message = "this MP4 file is locked with DRM, so only its own player can open it.";
    throw new AudioError("unsupported", message);
  }
  // ISO's own version 1, which the list's version announces, is no longer than version 0.
  const version = stsd[0] === 0 ? fieldAt(entry, 8, 2) : 0;
  const boxes = entry.subarray(ENTRY_BYTES[version] ?? ENTRY_BYTES[0]);
  const inner = (type: string) => findBox(boxes, type) ?? findBox(boxes, "wave", type);
  let parsed: SampleEntry;
  if (code === "Opus") parsed = opusEntry(inner("dOps") ?? NO_BYTES);
  else if (code === "fLaC") parsed = flacEntry(inner("dfLa") ?? NO_BYTES, input);
  else if ([".mp3", ".mp2", "ms\0U", "ms\0P"].includes(code)) parsed = MP3_ENTRY;
  else if (code === "mp4a") {
    const objectType = objectTypeOf(inner("esds") ?? NO_BYTES);
    const name = OBJECT_NAMES[objectType] ?? "AAC";
    if (!MPEG_AUDIO_TYPES.includes(objectType)) throw unreadable(`MP4 with ${name} audio`);
    parsed = MP3_ENTRY;
  } else {
    const isLong = version === 2 && entry.length >= ENTRY_BYTES[2];
    const stated = isLong ? parseLongType(code, entry) : parseShortType(code, entry);
    parsed = pcmEntry(stated, inner, timescale, /^Lavf/.test(input.tags.record.encoder ?? ""));
  }
  const differs = second && (second[0] !== code || second[1].length !== entry.length ||
    second[1].some((byte, i) => byte !== entry[i]));
  if (differs) throw unreadable("MP4 whose audio changes its format along the way");
  return parsed;
}

/** Chooses the audio track of a Matroska file, and tells how its packets are coded. */
import { AudioError } from "../../core/errors.ts";
import { MARKER } from "../../codec/flac/packet.ts";
import { OPUS_RATE } from "../../codec/opus/packet.ts";
import { joinBytes, NO_BYTES } from "../../io/bytes.ts";
import type { Coding } from "../coding.ts";
import { flacCoding, parseMetadata, splitBlocks } from "../flac/metadata.ts";
import { opusCoding, parseOpusHead } from "../opus_header.ts";
import type { Tag } from "../tags/tag_list.ts";
import { checkClaims, type ReadContext, unreadable } from "../track.ts";
import { vorbisCoding, vorbisTags } from "../vorbis_header.ts";
import { splitLace, XIPH } from "./block.ts";
import { child, children, firstMatches, Id, text, unsigned } from "./ebml.ts";

/** `tags` are those in the codec's own headers. */
type Described = { readonly coding: Coding; readonly tags: readonly Tag[] };

export interface AudioTrack extends Described {
  readonly number: number;
  readonly uid?: number;
}

const AUDIO_TRACK = 2;
const MAX_TRACKS = 256;

function describeOpus(entry: Uint8Array): Described {
  let head = child(entry, Id.codecPrivate);
  if (!head) {
    // Some recorders of calls leave it out. Mono and stereo can be decoded all the same.
    const channels = unsigned(child(entry, Id.audio), Id.channels) ?? 1;
    checkClaims("WebM", OPUS_RATE, channels);
    head = joinBytes(["OpusHead", Uint8Array.of(1, channels), new Uint8Array(9)]);
  }
  const header = parseOpusHead(head);
  const delay = Math.round((unsigned(entry, Id.codecDelay) ?? 0) * OPUS_RATE / 1e9);
  const preSkip = header.preSkip || Math.min(delay, 0xffff);
  return { coding: opusCoding({ ...header, preSkip }), tags: [] };
}

/** A codec delay is not applied: it stands for the first packet, which decodes to nothing. */
function describeVorbis(entry: Uint8Array, warn: ReadContext["warn"]): Described {
  const headers = splitLace(child(entry, Id.codecPrivate) ?? NO_BYTES, XIPH) ?? [];
  return { coding: vorbisCoding(headers), tags: vorbisTags(headers, warn) };
}

function describeFlac(entry: Uint8Array, warn: ReadContext["warn"]): Described {
  const metadata = (child(entry, Id.codecPrivate) ?? NO_BYTES).subarray(MARKER.length);
  const { setup, tags } = parseMetadata(splitBlocks(metadata), warn);
  return { coding: flacCoding(setup), tags };
}

const CODINGS = new Map<string, (entry: Uint8Array, warn: ReadContext["warn"]) => Described>([
  ["A_OPUS", describeOpus],
  ["A_VORBIS", describeVorbis],
  ["A_FLAC", describeFlac],
]);

const OTHER_NAMES = new Map([["A_MPEG/L3", "MP3"], ["A_AC3", "AC-3"]]);

/** An Opus track if there is one, since only that gives `packets`. A default track comes first. */
export function chooseTrack(tracks: Uint8Array, warn: ReadContext["warn"]): AudioTrack {
  const isAudio = (entry: Uint8Array) => unsigned(entry, Id.trackType) === AUDIO_TRACK;
  const audio = firstMatches(children(tracks, Id.trackEntry), isAudio, MAX_TRACKS);
  if (audio.length === 0) throw unreadable("WebM or Matroska with no audio track");
  const codecOf = (entry: Uint8Array) => text(entry, Id.codecId);
  const best = (entries: Uint8Array[]): Uint8Array | undefined =>
    entries.find((entry) => unsigned(entry, Id.flagDefault) !== 0) ?? entries[0];
  const entry = best(audio.filter((entry) => codecOf(entry) === "A_OPUS")) ??
    best(audio.filter((entry) => CODINGS.has(codecOf(entry))));
  if (!entry) {
    const id = codecOf(audio[0]).replace(/[^\w/]/g, "").slice(0, 32);
    throw unreadable(`WebM or Matroska with ${OTHER_NAMES.get(id) ?? id.replace(/^A_/, "")} audio`);
  }
  if (child(entry, Id.contentEncodings)) throw unreadable("encrypted or compressed Matroska");
  const number = unsigned(entry, Id.trackNumber);
  if (!number) throw new AudioError("corrupt", "the WebM file's audio track has no number.");
  return {
    number,
    uid: unsigned(entry, Id.trackUid),
    ...CODINGS.get(codecOf(entry))!(entry, warn),
  };
}

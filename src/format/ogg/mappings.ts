/** How each codec's stream starts in Ogg: RFC 7845, appendix A of Vorbis I, and RFC 9639. */
import { MARKER } from "../../codec/flac/packet.ts";
import { hasText } from "../../io/bytes.ts";
import type { Coding } from "../coding.ts";
import { flacCoding, LAST_BLOCK, parseMetadata, splitBlocks } from "../flac/metadata.ts";
import { opusCoding, opusTags, parseOpusHead, TAGS } from "../opus_header.ts";
import type { Tag } from "../tags/tag_list.ts";
import type { ReadContext } from "../track.ts";
import { CODEBOOKS, IDENTIFICATION, vorbisCoding, vorbisTags } from "../vorbis_header.ts";
import type { Page } from "./page.ts";

export interface Mapping {
  /** What the stream's first packet starts with. */
  readonly magic: string;
  /** For a packet after the first: whether more headers follow it, none do, or it is audio. */
  kindOf(packet: Uint8Array): "header" | "last header" | "audio";
  parse(headers: readonly Uint8Array[], warn: ReadContext["warn"]): { coding: Coding; tags: Tag[] };
}

/** `prefixBytes` stand in the first packet before any metadata block. */
function flacMapping(magic: string, prefixBytes: number): Mapping {
  return {
    magic,
    kindOf: ([first]) => first === 0xff ? "audio" : first & LAST_BLOCK ? "last header" : "header",
    parse([first, ...others], warn) {
      const packets = [first.subarray(prefixBytes), ...others];
      const blocks = packets.flatMap((packet) => splitBlocks(packet).slice(0, 1));
      const { setup, tags } = parseMetadata(blocks, warn);
      return { coding: flacCoding(setup), tags };
    },
  };
}

/** Of streams side by side, the one that comes first here is read. */
const MAPPINGS: readonly Mapping[] = [
  {
    magic: "OpusHead",
    kindOf: (packet) => hasText(packet, 0, TAGS) ? "last header" : "audio",
    parse: (headers, warn) => ({
      coding: opusCoding(parseOpusHead(headers[0])),
      tags: opusTags(headers, warn),
    }),
  },
  {
    magic: IDENTIFICATION,
    kindOf: (packet) =>
      hasText(packet, 0, CODEBOOKS) ? "last header" : packet[0] & 1 ? "header" : "audio",
    parse: (headers, warn) => ({ coding: vorbisCoding(headers), tags: vorbisTags(headers, warn) }),
  },
  flacMapping("\x7fFLAC", 9 + MARKER.length),
  // flac before 1.1.1 wrote this.
  flacMapping(MARKER, MARKER.length),
];

const OTHER_CODECS = [["Speex", "Speex"], ["\x80theora", "Theora video"]];

/** The mapping of the stream that a first page starts, if it is to be preferred to `rival`. */
export function mappingOf(page: Page, rival?: Mapping): Mapping | undefined {
  const better = rival ? MAPPINGS.slice(0, MAPPINGS.indexOf(rival)) : MAPPINGS;
  return better.find(({ magic }) => hasText(page.body, 0, magic));
}

/** For messages: the name of a codec that has no mapping. */
export function otherCodecOf(page: Page): string | undefined {
  return OTHER_CODECS.find(([magic]) => hasText(page.body, 0, magic))?.[1];
}

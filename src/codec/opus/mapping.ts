/** How channels are spread over the streams of a packet (RFC 7845, section 5.1.1). */
import { checkInteger, checkKeys, invalidOption } from "../../core/checks.ts";
import {
  type AudioFormat,
  type ChannelPosition,
  MAX_CHANNELS,
  usualLayout,
} from "../../pcm/format.ts";

/** The channel mapping of an Opus stream, as its `OpusHead` states it. */
export interface OpusMapping {
  /**
   * 0 is mono or stereo, 1 is surround up to 7.1, and any other has no speaker positions. Our
   * encoder uses 1 for 3.0, quad, 5.0, 5.1, 6.1 and 7.1 in any order, and 255 for other layouts.
   */
  readonly family: number;
  /** The streams in each packet. */
  readonly streams: number;
  /** How many of them are stereo. These come first. */
  readonly coupledStreams: number;
  /** The decoded channel behind each of the family's channels, or 255 for silence. */
  readonly table: readonly number[];
}

/** For 1 to 8 channels: the speakers in Vorbis order, and how libopus codes them. */
const SURROUND: readonly { speakers: string; coupledStreams: number; table: number[] }[] = [
  { speakers: "FC", coupledStreams: 0, table: [0] },
  { speakers: "FL FR", coupledStreams: 1, table: [0, 1] },
  { speakers: "FL FC FR", coupledStreams: 1, table: [0, 2, 1] },
  { speakers: "FL FR BL BR", coupledStreams: 2, table: [0, 1, 2, 3] },
  { speakers: "FL FC FR BL BR", coupledStreams: 2, table: [0, 4, 1, 2, 3] },
  { speakers: "FL FC FR BL BR LFE", coupledStreams: 2, table: [0, 4, 1, 2, 3, 5] },
  { speakers: "FL FC FR SL SR BC LFE", coupledStreams: 3, table: [0, 4, 1, 2, 3, 5, 6] },
  { speakers: "FL FC FR SL SR BL BR LFE", coupledStreams: 3, table: [0, 6, 1, 2, 3, 4, 5, 7] },
];

/** A layout with one surround pair may call it the sides or the back. */
const OTHER_NAME: Readonly<Record<string, ChannelPosition>> = {
  BL: "SL",
  BR: "SR",
  SL: "BL",
  SR: "BR",
};

/** The index in `layout` of each Vorbis channel, or `null` if Opus has no such set of speakers. */
export function vorbisOrder(layout: readonly ChannelPosition[] | null): number[] | null {
  if (!layout || layout.length > SURROUND.length) return null;
  const order = SURROUND[layout.length - 1].speakers.split(" ").map((speaker) => {
    const index = layout.indexOf(speaker as ChannelPosition);
    return index >= 0 ? index : layout.indexOf(OTHER_NAME[speaker]);
  });
  return order.includes(-1) || new Set(order).size < order.length ? null : order;
}

/** The speakers of a stream, in the order that is usual for PCM; `null` if it names none. */
export function layoutOfMapping(
  channels: number,
  family: number,
): readonly ChannelPosition[] | null {
  return family <= 1 ? usualLayout(channels) : null;
}

/** The mapping that our encoder gives a format, which is also what a decoder assumes. */
export function mappingOfFormat({ channels, layout }: AudioFormat): OpusMapping {
  const family = channels <= 2 ? 0 : vorbisOrder(layout) ? 1 : 255;
  const { coupledStreams, table } = family === 255
    ? { coupledStreams: 0, table: Array.from({ length: channels }, (_, i) => i) }
    : SURROUND[channels - 1];
  const streams = channels - coupledStreams;
  return Object.freeze({ family, streams, coupledStreams, table: Object.freeze([...table]) });
}

/** Whether a mapping is one ordinary stream, for which the single-stream calls do. */
export function isPlain({ streams, coupledStreams, table }: OpusMapping): boolean {
  return streams === 1 && table.length === 1 + coupledStreams && table.every((at, i) => at === i);
}

/** A copy of a user's mapping that libopus will take. Throws `invalid-option`. */
export function checkMapping(mapping: OpusMapping): OpusMapping {
  checkKeys("mapping", mapping, ["family", "streams", "coupledStreams", "table"]);
  const family = checkInteger("mapping.family", mapping.family, 0, 255);
  const streams = checkInteger("mapping.streams", mapping.streams, 1, family === 0 ? 1 : 255);
  const maxCoupled = Math.min(streams, 255 - streams);
  const coupled = checkInteger("mapping.coupledStreams", mapping.coupledStreams, 0, maxCoupled);
  const table = mapping.table?.length <= MAX_CHANNELS ? Array.from(mapping.table) : [];
  const maxChannels = [2, SURROUND.length][family] ?? MAX_CHANNELS;
  const decoded = streams + coupled;
  if (
    table.length < 1 || table.length > maxChannels ||
    !table.every((at) => at === 255 || (Number.isInteger(at) && at >= 0 && at < decoded))
  ) {
    const accepts = `1 to ${maxChannels} numbers, each below ${decoded} or else 255`;
    throw invalidOption("mapping.table", accepts, mapping.table);
  }
  return Object.freeze({ family, streams, coupledStreams: coupled, table: Object.freeze(table) });
}

/** The mapping with which libopus decodes straight into `format`. Throws `invalid-option`. */
export function mappingInto(format: AudioFormat, mapping: OpusMapping): OpusMapping {
  const { channels, layout } = format;
  // libopus itself turns a plain stream into mono or stereo.
  const source = isPlain(mapping) && channels <= 2 ? mappingOfFormat(format) : mapping;
  if (source.table.length !== channels) {
    throw invalidOption("format.channels", `${source.table.length} for this mapping`, channels);
  }
  const speakers = layoutOfMapping(channels, source.family);
  if (!speakers) return source;
  const order = vorbisOrder(layout ?? speakers);
  if (!order && channels > 2) {
    throw invalidOption("format.layout", `${speakers.join(" ")} in any order`, layout);
  }
  const table = source.table.map((_, i) => source.table[order ? order.indexOf(i) : i]);
  return { ...source, table };
}

/** The two kinds of list of HTTP Live Streaming (RFC 8216). */
import { AudioError } from "../../core/errors.ts";

export interface Key {
  readonly location: string;
  /** Without one, a segment's number is used. */
  readonly iv: Uint8Array<ArrayBuffer> | null;
}

/** A file, or a stretch of one. */
export interface Resource {
  readonly location: string;
  readonly range: { readonly start: number; readonly length: number } | null;
  readonly key: Key | null;
}

export interface Segment extends Resource {
  readonly sequence: number;
  /** In milliseconds from the list's first segment. */
  readonly start: number;
  /** The header that it needs before it, as fragments of MP4 do. */
  readonly header: Resource | null;
  /** Whether its format or its clock may differ from the segment's before it. */
  readonly isBreak: boolean;
}

export interface MediaList {
  readonly segments: readonly Segment[];
  /** In milliseconds: the whole list, and its longest segment. */
  readonly duration: number;
  readonly targetDuration: number;
  /** Whether more segments may be added. */
  readonly isLive: boolean;
}

type Attributes = Record<string, string | undefined>;

export function isHls(lines: readonly string[]): boolean {
  return lines.some((line) => /^#EXT-X-(TARGETDURATION|MEDIA-SEQUENCE|STREAM-INF)/i.test(line));
}

function tagOf(line: string): [name: string, value: string] {
  const [, name = "", value = ""] = /^#(EXT[\w-]*):?(.*)$/is.exec(line) ?? [];
  return [name.toUpperCase(), value];
}

function attributesOf(text: string): Attributes {
  const pairs = [...text.matchAll(/(?:^|,)\s*([\w-]+)=(?:"([^"]*)"|([^,]*))/g)];
  return Object.fromEntries(pairs.map((pair) => [pair[1].toUpperCase(), pair[2] ?? pair[3]]));
}

/** Where the list with the best audio and the least video is, or `null` if this is no master list. */
export function chooseVariant(lines: readonly string[]): string | null {
  const variants: Attributes[] = [];
  /** By group: its default audio, or else its first. */
  const renditions = new Map<string, Attributes>();
  for (const line of lines) {
    const [name, value] = tagOf(line);
    if (name === "EXT-X-MEDIA") {
      const rendition = attributesOf(value);
      const { TYPE, DEFAULT, "GROUP-ID": group = "" } = rendition;
      const isBest = DEFAULT === "YES" || !renditions.has(group);
      if (TYPE === "AUDIO" && isBest) renditions.set(group, rendition);
    } else if (name === "EXT-X-STREAM-INF") variants.push(attributesOf(value));
    else if (!line.startsWith("#") && variants.length > 0) variants.at(-1)!.URI ??= line;
  }
  const bandwidthOf = (variant: Attributes) => Number(variant.BANDWIDTH) || 0;
  const ranked = variants.filter(({ URI }) => URI).sort((a, b) => bandwidthOf(b) - bandwidthOf(a));
  for (const { AUDIO, RESOLUTION, CODECS = "", URI } of ranked) {
    const audio = AUDIO && renditions.get(AUDIO)?.URI;
    if (audio) return audio;
    if (!RESOLUTION && !/avc|hvc|hev|av01|vp0?9/.test(CODECS)) return URI!;
  }
  return ranked.at(-1)?.URI ?? null;
}

function keyOf({ METHOD, URI, IV, KEYFORMAT = "identity" }: Attributes): Key | null {
  if (METHOD === "NONE") return null;
  if (METHOD !== "AES-128" || KEYFORMAT !== "identity" || !URI) {
    const message = "this HLS stream is locked with DRM, so only its own player can open it.";
    throw new AudioError("unsupported", message);
  }
  const digits = /^0x([\da-f]{1,32})$/i.exec(IV ?? "")?.[1];
  const pairs = digits?.padStart(32, "0").match(/../g);
  return { location: URI, iv: pairs ? Uint8Array.from(pairs, (pair) => parseInt(pair, 16)) : null };
}

/** With no offset, a range follows the one before it. */
function rangeOf(text: string | undefined, before?: Resource): Resource["range"] {
  const [, length, offset] = /^(\d+)(?:@(\d+))?/.exec(text ?? "") ?? [];
  if (length === undefined) return null;
  const following = before?.range ? before.range.start + before.range.length : 0;
  return { start: offset === undefined ? following : Number(offset), length: Number(length) };
}

function millisecondsOf(text: string): number {
  const seconds = parseFloat(text);
  return seconds > 0 && seconds < Infinity ? 1000 * seconds : 0;
}

export function parseMediaList(lines: readonly string[]): MediaList {
  const segments: Segment[] = [];
  let [sequence, duration, targetDuration, length] = [0, 0, 0, 0];
  let [isLive, isBreak] = [true, false];
  let key: Key | null = null;
  let header: Resource | null = null;
  let range: Resource["range"] = null;
  for (const line of lines) {
    const [name, value] = tagOf(line);
    if (name === "EXTINF") length = millisecondsOf(value);
    else if (name === "EXT-X-TARGETDURATION") targetDuration = millisecondsOf(value);
    else if (name === "EXT-X-MEDIA-SEQUENCE") sequence = Math.max(0, parseInt(value) || 0);
    else if (name === "EXT-X-BYTERANGE") range = rangeOf(value, segments.at(-1));
    else if (name === "EXT-X-DISCONTINUITY") isBreak = true;
    else if (name === "EXT-X-KEY") key = keyOf(attributesOf(value));
    else if (name === "EXT-X-ENDLIST" || (name === "EXT-X-PLAYLIST-TYPE" && value === "VOD")) {
      isLive = false;
    } else if (name === "EXT-X-MAP") {
      const { URI = "", BYTERANGE } = attributesOf(value);
      header = { location: URI, range: rangeOf(BYTERANGE), key };
    } else if (!line.startsWith("#")) {
      segments.push({ location: line, range, key, header, sequence, start: duration, isBreak });
      sequence++;
      duration += length;
      [range, isBreak, length] = [null, false, 0];
    }
  }
  return { segments, duration, targetDuration, isLive };
}

/** Reads what ffmpeg writes to stderr under `-loglevel level+info`. */
import type { SampleFormat } from "../../pcm/format.ts";
import { MAX_TAGS, type Tag } from "../../format/tags/tag_list.ts";

/** Who speaks, how gravely, and what. */
const LINE = /^((?:\[[^\]]+ @ [^\]]+\] )*)\[(\w+)\] (.*)$/s;
const MAX_FAULTS = 100;
const MAX_STREAMS = 1000;
const MAX_QUOTED_CHARACTERS = 200;
/** Fields of a container that ffmpeg lists among the tags. */
const NOT_TAGS =
  /^(major_brand|minor_version|compatible_brands|handler_name|vendor_id|id3v2_priv\..*|iTunSMPB)$/i;

/** What ffmpeg says of its input before it decodes, and the faults that it meets after that. */
export class Report {
  /** The first name of ffmpeg's reader, such as "mov" or "aac". */
  demuxer = "";
  /** In milliseconds. */
  duration?: number;
  isDurationGuessed = false;
  /** Whether ffmpeg only guessed at the format. It then takes any bytes for audio. */
  isFormatGuessed = false;
  hasVideo = false;
  /** Whether all of the above is known. */
  isComplete = false;
  readonly tags: Tag[] = [];
  /** The errors of decoding that nobody has taken yet. */
  readonly faults: string[] = [];
  /** The first error of all, which is nearest to the cause. */
  firstError?: string;
  readonly #streams = new Map<string, string>();
  #chosenStream = "";
  #decoding = false;
  #inTags = false;

  /** The narrowest format that holds what the codec stores. Lossy audio counts as 16 bits. */
  get sampleFormat(): SampleFormat {
    const line = this.#streams.get(this.#chosenStream) ?? "";
    const [, kind, bits] = /, (u8|s16|s32|s64|flt|dbl)p?(?: \((\d+) bit\))?(?:,| |$)/.exec(line) ??
      [];
    if (kind === "s32") return Number(bits) <= 16 ? "s16" : Number(bits) <= 24 ? "s24" : "s32";
    if (kind === "s64" || kind === "dbl") return "f64";
    return kind === "flt" && /^(pcm_|wavpack|dsd_|dst)/.test(line) ? "f32" : "s16";
  }

  take(line: string): void {
    // The further lines of a tag have no level before them.
    const [, speaker = "", level = "info", text = line] = LINE.exec(line) ?? [];
    const isError = /^(error|fatal|panic)$/.test(level) && !speaker.startsWith("[cache ");
    if (isError || (level === "warning" && /corrupt (input packet|decoded frame)/.test(text))) {
      const quoted = text.trim().slice(0, MAX_QUOTED_CHARACTERS).replace(/\.$/, "");
      this.firstError ??= quoted;
      // Before decoding starts, ffmpeg also complains of streams that it will not use.
      if (this.#decoding && this.faults.length < MAX_FAULTS) this.faults.push(quoted);
    } else if (level === "warning") {
      this.isFormatGuessed ||= text.includes("detected only with low score");
      this.isDurationGuessed ||= text.startsWith("Estimating duration");
    } else if (!this.isComplete && speaker === "") this.#describe(text);
  }

  #describe(text: string): void {
    const tag = /^ {4,}(\S.{0,255}?)? {0,16}: (.*)$/s.exec(text);
    if (tag && this.#inTags) return this.#addTag(tag[1], tag[2]);
    // Ogg keeps its tags with the stream. Elsewhere, a stream's tags only describe the stream.
    this.#inTags = text === "  Metadata:" || (text === "    Metadata:" && this.demuxer === "ogg");
    this.demuxer ||= /^Input #0, (\w+)/.exec(text)?.[1] ?? "";
    const clock = /^ {2}Duration: (\d+):(\d+):([\d.]+)/.exec(text);
    if (clock) this.duration = Math.round(1000 * (3600 * +clock[1] + 60 * +clock[2] + +clock[3]));
    const stream = /^ +Stream #0:(\d+)\S*: (Audio|Video): (.*)/.exec(text);
    if (stream && this.#streams.size < MAX_STREAMS) this.#streams.set(stream[1], stream[3]);
    this.hasVideo ||= stream?.[2] === "Video" && !text.includes("(attached pic)");
    this.#chosenStream ||= /^ {2}Stream #0:(\d+) -> /.exec(text)?.[1] ?? "";
    this.#decoding ||= text === "Stream mapping:";
    this.isComplete = text.startsWith("Output #0, wav");
  }

  /** A line with no name goes on with the value before it. */
  #addTag(name: string | undefined, value: string): void {
    if (name === undefined) {
      const [before, start] = this.tags.pop() ?? ["", ""];
      this.tags.push([before, `${start}\n${value}`]);
    } else if (!NOT_TAGS.test(name) && this.tags.length < MAX_TAGS) this.tags.push([name, value]);
  }
}

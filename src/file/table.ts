/**
 * Every format and codec that audiopipe reads by itself. Each is loaded when a file needs it.
 *
 * A format turns bytes into packets. To add one, make a folder in `src/format/` with a module that
 * exports `open`, and add a line to `FORMATS`. Its `type` is one that `AudioFile` lists. `open`
 * gets a reader at the first byte and gives a `Demuxer` (`format/demuxer.ts`), whose packets say
 * where they lie and which of their frames to keep: that is all it takes for gapless trims, edit
 * lists and exact seeks. Audio that is one run of PCM needs no codec, so `open` may give a `Track`.
 *
 * A codec turns packets into PCM. To add one, make a folder in `src/codec/` with a module that is a
 * `Codec` (`codec/packet.ts`), and add a line to `CODECS` under the name that formats put in their
 * setups. A format may import a codec's `packet.ts` and `mapping.ts`, and nothing else of it.
 *
 * A format names a codec whether or not it is listed here. What is not listed, and any variant for
 * which a format throws `unreadable`, leaves `openTrack` as an `Unreadable` error.
 */
import type { Codec } from "../codec/packet.ts";
import type { Demuxer } from "../format/demuxer.ts";
import type { Signature } from "../format/detect.ts";
import type { ReadContext, Track } from "../format/track.ts";
import type { AudioFile } from "./audio_file.ts";

export interface Format extends Signature {
  readonly type: AudioFile["type"];
  load(): Promise<{ open(input: ReadContext): Promise<Demuxer | Track> }>;
}

// deno-fmt-ignore
export const FORMATS: readonly Format[] = [
  { type: "wav", magic: /^(RIFF|RIFX|RF64|BW64).{4}WAVE/s, load: () => import("../format/wav/wav_demuxer.ts") },
  { type: "ogg", magic: /^OggS/, load: () => import("../format/ogg/ogg_demuxer.ts") },
  // deno-lint-ignore no-control-regex
  { type: "webm", magic: /^\x1a\x45\xdf\xa3/, load: () => import("../format/webm/webm_demuxer.ts") },
  { type: "mp4", magic: /^.{4}(ftyp|styp|moov)|^[^ -~].{3}(moof|mdat|wide|free|skip)/s, load: () => import("../format/mp4/mp4_demuxer.ts") },
  { type: "aiff", magic: /^FORM.{4}AIF[FC]/s, load: () => import("../format/aiff/aiff_demuxer.ts") },
  { type: "au", magic: /^\.s(nd|d\0)|^(dn|\0d)s\..{3}\0/s, load: () => import("../format/au/au_demuxer.ts") },
  { type: "caf", magic: /^caff\0/, load: () => import("../format/caf/caf_demuxer.ts") },
  { type: "flac", magic: /^fLaC/, load: () => import("../format/flac/flac_demuxer.ts") },
  { type: "mp3", load: () => import("../format/mp3/mp3_demuxer.ts") },
];

export const CODECS: ReadonlyMap<string, () => Promise<Codec>> = new Map(
  Object.entries<() => Promise<Codec>>({
    "Opus": () => import("../codec/opus/packet_decoder.ts"),
    "FLAC": () => import("../codec/flac/packet_decoder.ts"),
    "Vorbis": () => import("../codec/vorbis/packet_decoder.ts"),
    "MP3": () => import("../codec/mp3/packet_decoder.ts"),
    "PCM": () => import("../codec/pcm/packet_decoder.ts"),
    "signed 8-bit PCM": () => import("../codec/pcm/signed_bytes.ts"),
    "IMA ADPCM": () => import("../codec/adpcm/packet_decoder.ts"),
    "IMA4": () => import("../codec/adpcm/packet_decoder.ts"),
    "Microsoft ADPCM": () => import("../codec/adpcm/packet_decoder.ts"),
  }),
);

/** The four-character codes by which AIFF-C, CAF and QuickTime name how their audio is stored. */
import { IMA4_PACKET_BYTES } from "../../codec/adpcm/packet.ts";
import { type AudioFormat, audioFormat, type SampleFormat } from "../../pcm/format.ts";
import { adpcmCoding, type BlockCoding, pcmCoding } from "../raw/block_run.ts";
import { checkClaims, type Unreadable, unreadable } from "../track.ts";

/** What a header says of its audio. */
export interface SampleType {
  readonly code: string;
  readonly sampleRate: number;
  readonly channels: number;
  /** Only some codes depend on it. */
  readonly bits: number;
  readonly layout?: AudioFormat["layout"];
  /** Overrides the byte order that the code implies. */
  readonly little?: boolean;
}

const INTEGERS: readonly SampleFormat[] = ["u8", "s16", "s24", "s32"];

/** By lower-case code. */
const PCM_TYPES = new Map<string, readonly [SampleFormat | "integer" | "float", "little"?]>([
  ["none", ["integer"]],
  ["twos", ["integer"]],
  ["ipcm", ["integer"]],
  ["sowt", ["integer", "little"]],
  ["fpcm", ["float"]],
  ["raw ", ["u8"]],
  ["in24", ["s24"]],
  ["42ni", ["s24", "little"]],
  ["42n1", ["s24", "little"]],
  ["in32", ["s32"]],
  ["23ni", ["s32", "little"]],
  ["fl32", ["f32"]],
  ["fl64", ["f64"]],
  ["ulaw", ["mulaw"]],
  ["alaw", ["alaw"]],
]);

const OTHER_CODECS = new Map(Object.entries({
  "aac ": "AAC",
  "aach": "AAC",
  "aacp": "AAC",
  "aace": "AAC",
  "aacl": "AAC",
  "alac": "ALAC",
  "ac-3": "AC-3",
  "ec-3": "E-AC-3",
  "ac-4": "AC-4",
  "mlpa": "TrueHD",
  "dtsc": "DTS",
  "dtsh": "DTS",
  "dtsl": "DTS",
  "dtse": "DTS",
  "mha1": "MPEG-H",
  "mhm1": "MPEG-H",
  "samr": "AMR",
  "sawb": "AMR-WB",
  "opus": "Opus",
  "flac": "FLAC",
  ".mp2": "MP2",
  ".mp3": "MP3",
  "ima4": "IMA4",
  "ilbc": "iLBC",
  "mac3": "MACE",
  "mac6": "MACE",
  "qdmc": "QDesign",
  "qdm2": "QDesign",
  "qclp": "QCELP",
  "agsm": "GSM 6.10",
  "gsm ": "GSM 6.10",
  "g722": "G.722 ADPCM",
  "dwvw": "DWVW",
}));

/** The refusal of a codec that `kind`, the format, is not read with. */
function otherCodec(kind: string, code: string): Unreadable {
  const name = OTHER_CODECS.get(code.toLowerCase()) ?? `"${code.replace(/[^ -~]/g, "?")}"`;
  return unreadable(`${kind} with ${name} audio`);
}

function formatOf(kind: string, type: SampleType, sampleFormat: SampleFormat): AudioFormat {
  // Old Macs ran at rates such as 22,254.545 Hz.
  const sampleRate = Math.round(type.sampleRate) || 0;
  const { channels, layout } = type;
  checkClaims(kind, sampleRate, channels);
  return audioFormat({ sampleRate, channels, sampleFormat, layout });
}

/** Throws `unsupported` for a code that is not PCM. */
export function pcmCodingOf(kind: string, type: SampleType): BlockCoding {
  const { code, bits } = type;
  const [stored, order] = PCM_TYPES.get(code.toLowerCase()) ?? [];
  if (!stored) throw otherCodec(kind, code);
  let sampleFormat: SampleFormat | undefined;
  // Odd depths fill their bytes from the top.
  if (stored === "integer") sampleFormat = INTEGERS[Math.ceil(bits / 8) - 1];
  else if (stored !== "float") sampleFormat = stored;
  else if (bits === 32 || bits === 64) sampleFormat = `f${bits}`;
  if (!sampleFormat) throw unreadable(`${kind} with ${bits}-bit samples`);
  const byteOrder = (type.little ?? order === "little") ? "little" : "big";
  const format = audioFormat({ ...formatOf(kind, type, sampleFormat), byteOrder });
  return pcmCoding(format, stored === "integer" && sampleFormat === "u8");
}

/** PCM or IMA4. Throws `unsupported` for any other code. */
export function codingOf(kind: string, type: SampleType): BlockCoding {
  if (type.code !== "ima4") return pcmCodingOf(kind, type);
  const format = formatOf(kind, type, "s16");
  return adpcmCoding({ codec: "IMA4", format }, IMA4_PACKET_BYTES * type.channels);
}

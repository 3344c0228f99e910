/** Writes our offer or answer. */
import {
  type Candidate,
  type Description,
  G711_NAMES,
  type MediaLine,
  type Transport,
} from "./read_sdp.ts";

/** Our side of the sound. */
export interface LocalAudio {
  readonly sends: boolean;
  readonly receives: boolean;
  readonly payloadTypes: readonly number[];
  /** Whether we would like stereo, and send it. */
  readonly stereo: boolean;
  readonly ssrc: number;
  readonly cname: string;
}

/** What we offer Opus as. Browsers do the same. */
export const OPUS_TYPE = 111;

type Layout = Pick<Description, "lines" | "audio" | "bundled">;

const ONLY_LINE = { kind: "audio", protocol: "UDP/TLS/RTP/SAVPF", firstFormat: "", mid: "0" };
const AUDIO_ALONE: Layout = { lines: [ONLY_LINE], audio: ONLY_LINE, bundled: true };

const midOf = ({ mid }: MediaLine): string[] => mid === undefined ? [] : [`a=mid:${mid}`];

function refusal(line: MediaLine): string[] {
  const { kind, protocol, firstFormat } = line;
  return [`m=${kind} 0 ${protocol} ${firstFormat}`, "c=IN IP4 0.0.0.0", ...midOf(line)];
}

function codecLines(type: number, stereo: boolean): string[] {
  if (type in G711_NAMES) return [`a=rtpmap:${type} ${G711_NAMES[type]}/8000`];
  const parameters = `minptime=10;useinbandfec=1${stereo ? ";stereo=1;sprop-stereo=1" : ""}`;
  return [`a=rtpmap:${type} opus/48000/2`, `a=fmtp:${type} ${parameters}`];
}

export function candidateLine({ foundation, priority, host, port, type }: Candidate): string {
  const related = type === "host" ? "" : " raddr 0.0.0.0 rport 0";
  return `a=candidate:${foundation} 1 udp ${priority} ${host} ${port} typ ${type}${related}`;
}

function audioSection(line: MediaLine, transport: Transport, audio: LocalAudio): string[] {
  const { sends, receives, payloadTypes, stereo, ssrc, cname } = audio;
  return [
    `m=audio 9 ${line.protocol} ${payloadTypes.join(" ")}`,
    "c=IN IP4 0.0.0.0",
    ...midOf(line),
    `a=${sends && receives ? "sendrecv" : sends ? "sendonly" : "recvonly"}`,
    "a=rtcp-mux",
    ...payloadTypes.flatMap((type) => codecLines(type, stereo)),
    ...sends ? [`a=msid:audiopipe ${ssrc}`, `a=ssrc:${ssrc} cname:${cname}`] : [],
    `a=ice-ufrag:${transport.user}`,
    `a=ice-pwd:${transport.password}`,
    `a=fingerprint:${transport.fingerprint}`,
    `a=setup:${transport.setup}`,
    ...transport.candidates.map(candidateLine),
  ];
}

/** An answer repeats the sections of its `offer` in order, and refuses all but the one. */
export function writeSdp(
  transport: Transport,
  audio: LocalAudio,
  offer: Layout = AUDIO_ALONE,
): string {
  return [
    "v=0",
    `o=- ${audio.ssrc} 1 IN IP4 0.0.0.0`,
    "s=-",
    "t=0 0",
    "a=tool:audiopipe",
    ...offer.bundled ? [`a=group:BUNDLE ${offer.audio.mid}`] : [],
    ...offer.lines.flatMap((line) =>
      line === offer.audio ? audioSection(line, transport, audio) : refusal(line)
    ),
    "",
  ].join("\r\n");
}

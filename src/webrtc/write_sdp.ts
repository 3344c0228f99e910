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

type Layout = Pick<Description, "lines" | "audio" | "bundleHead">;

const ONLY_LINE: MediaLine = {
  kind: "audio",
  protocol: "UDP/TLS/RTP/SAVPF",
  firstFormat: "",
  firstCodec: [],
  mid: "0",
};
const AUDIO_ALONE: Layout = { lines: [ONLY_LINE], audio: ONLY_LINE, bundleHead: ONLY_LINE };

/** Port 9 stands for "see the candidates", and port 0 declines the section. */
function header({ kind, protocol, mid }: MediaLine, port: 0 | 9, formats: string): string[] {
  const named = mid === undefined ? [] : [`a=mid:${mid}`];
  return [`m=${kind} ${port} ${protocol} ${formats}`, "c=IN IP4 0.0.0.0", ...named];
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

function transportLines(transport: Transport): string[] {
  return [
    "a=rtcp-mux",
    `a=ice-ufrag:${transport.user}`,
    `a=ice-pwd:${transport.password}`,
    `a=fingerprint:${transport.fingerprint}`,
    `a=setup:${transport.setup}`,
    ...transport.candidates.map(candidateLine),
  ];
}

function audioSection(line: MediaLine, audio: LocalAudio): string[] {
  const { sends, receives, payloadTypes, stereo, ssrc, cname } = audio;
  return [
    ...header(line, 9, payloadTypes.join(" ")),
    `a=${sends && receives ? "sendrecv" : sends ? "sendonly" : "recvonly"}`,
    ...payloadTypes.flatMap((type) => codecLines(type, stereo)),
    ...sends ? [`a=msid:audiopipe ${ssrc}`, `a=ssrc:${ssrc} cname:${cname}`] : [],
  ];
}

function inactiveSection(line: MediaLine): string[] {
  const codec = line.firstCodec.map((attribute) => `a=${attribute}`);
  return [...header(line, 9, line.firstFormat), "a=inactive", ...codec];
}

/**
 * An answer repeats the sections of its `offer` in order, and declines all but the one. Video at
 * the head of the bundle is only made inactive: Chromium would lose the transport with it.
 */
export function writeSdp(
  transport: Transport,
  audio: LocalAudio,
  offer: Layout = AUDIO_ALONE,
): string {
  const head = offer.bundleHead?.protocol === offer.audio.protocol ? offer.bundleHead : offer.audio;
  const bundle = [...new Set([head.mid, offer.audio.mid])].join(" ");
  const section = (line: MediaLine) => {
    if (line !== offer.audio && line !== head) return header(line, 0, line.firstFormat);
    const media = line === offer.audio ? audioSection(line, audio) : inactiveSection(line);
    return [...media, ...transportLines(transport)];
  };
  return [
    "v=0",
    `o=- ${audio.ssrc} 1 IN IP4 0.0.0.0`,
    "s=-",
    "t=0 0",
    "a=tool:audiopipe",
    ...offer.bundleHead ? [`a=group:BUNDLE ${bundle}`] : [],
    ...offer.lines.flatMap(section),
    "",
  ].join("\r\n");
}

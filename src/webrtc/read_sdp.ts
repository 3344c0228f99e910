/**
 * Reads the other side's offer or answer (RFC 8866, RFC 9429). It comes from a stranger, so each
 * field that we keep must match a strict pattern, and the native library sees only those fields.
 */
import { AudioError } from "../core/errors.ts";

/** A browser's offer with audio and video takes about 7 KiB. */
export const MAX_SDP_BYTES = 64 * 1024;
const MAX_SECTIONS = 32;
/** Each is an address that we send to, and libjuice keeps no more. */
const MAX_CANDIDATES = 20;

/** By payload type. Ours is Opus if it is neither. */
export const G711_NAMES: Readonly<Record<number, string>> = { 0: "PCMU", 8: "PCMA" };

export interface Candidate {
  readonly foundation: string;
  readonly priority: number;
  /** An address or a name. */
  readonly host: string;
  readonly port: number;
  readonly type: string;
}

/** What ICE and DTLS need to know of one side. */
export interface Transport {
  readonly user: string;
  readonly password: string;
  /** The hash function, a space, and the hash of the certificate. */
  readonly fingerprint: string;
  readonly setup: string;
  readonly candidates: readonly Candidate[];
}

/** An `m=` line, with what an answer must repeat to refuse it. */
export interface MediaLine {
  readonly kind: string;
  readonly protocol: string;
  readonly firstFormat: string;
  /** The attributes that describe that format. */
  readonly firstCodec: readonly string[];
  readonly mid: string | undefined;
}

/** One side's description, cut down to the one audio section that we use. */
export interface Description {
  readonly lines: readonly MediaLine[];
  /** The one of `lines` that carries our sound. */
  readonly audio: MediaLine;
  /** The first of the bundle that `audio` is in, whose transport the others share. */
  readonly bundleHead: MediaLine | undefined;
  readonly transport: Transport;
  /** Whether that side sends sound, and whether it wants ours. */
  readonly sends: boolean;
  readonly receives: boolean;
  readonly payloadType: number;
  /** Whether it is audiopipe too. */
  readonly isOurs: boolean;
}

interface Section extends MediaLine {
  readonly port: number;
  readonly formats: readonly string[];
  readonly attributes: readonly string[];
}

const MEDIA = /^m=([\w-]{1,32}) (\d{1,5})(?:\/\d+)? ([\w/-]{1,32})((?: [\w.*-]{1,64})+)$/;
const MID = /^[!#-'*+\-.0-9A-Z^-~]{1,64}$/;
const ICE_USER = /^[\w+/=#-]{4,256}$/, ICE_PASSWORD = /^[\w+/=#-]{22,256}$/;
const FINGERPRINT = /^sha-(1|224|256|384|512) ([\da-f]{2}(?::[\da-f]{2})+)$/i;
const CANDIDATE =
  /^([\w+/]{1,32}) 1 udp (\d{1,10}) ([\w.:-]{1,253}) (\d{1,5}) typ (host|srflx|prflx|relay)\b/i;
const CODEC = /^(?:rtpmap|fmtp):(\d+) [ -~]{1,256}$/;
const DIRECTIONS = ["sendrecv", "sendonly", "recvonly", "inactive"];

/** The values of all attributes of one name. */
function valuesOf(attributes: readonly string[], name: string): string[] {
  const prefix = `${name}:`;
  return attributes.filter((a) => a.startsWith(prefix)).map((a) => a.slice(prefix.length).trim());
}

export function tooLarge(what: string): AudioError {
  return new AudioError("limit-exceeded", `the ${what} is larger than ${MAX_SDP_BYTES} bytes.`);
}

function malformed(what: string, problem: string): AudioError {
  return new AudioError("corrupt", `the ${what} is no valid SDP for WebRTC: ${problem}.`);
}

function split(sdp: string, what: string): { shared: string[]; sections: Section[] } {
  if (sdp.length > MAX_SDP_BYTES) throw tooLarge(what);
  const lines = sdp.trim().split("\n").map((line) => line.trim());
  if (lines[0] !== "v=0") throw malformed(what, 'it does not start with the line "v=0"');
  const shared: string[] = [];
  const parts: { media: RegExpExecArray; attributes: string[] }[] = [];
  for (const [index, line] of lines.entries()) {
    const media = MEDIA.exec(line);
    if (media) parts.push({ media, attributes: [] });
    else if (line.startsWith("a=")) (parts.at(-1)?.attributes ?? shared).push(line.slice(2));
    else if (!/^([a-ln-z]=|$)/.test(line)) throw malformed(what, `line ${index + 1} is malformed`);
  }
  if (parts.length > MAX_SECTIONS) {
    throw new AudioError("limit-exceeded", `the ${what} has over ${MAX_SECTIONS} media sections.`);
  }
  const sections = parts.map(({ media: [, kind, port, protocol, list], attributes }) => {
    const formats = list.trim().split(" ");
    const [mid] = valuesOf(attributes, "mid");
    if (mid !== undefined && !MID.test(mid)) throw malformed(what, "an a=mid is malformed");
    const firstCodec = attributes.filter((line) => CODEC.exec(line)?.[1] === formats[0]).slice(
      0,
      2,
    );
    return {
      firstCodec,
      kind,
      port: Number(port),
      protocol,
      formats,
      firstFormat: formats[0],
      mid,
      attributes,
    };
  });
  return { shared, sections };
}

/** The payload type of Opus, or else that of G.711. */
function spokenType({ formats, attributes }: Section): number | undefined {
  const types = valuesOf(attributes, "rtpmap")
    .map((value) => /^(\d{2,3}) opus\/48000(\/2)?$/i.exec(value)?.[1] ?? "");
  return types.filter((type) => formats.includes(type)).map(Number)
    .find((type) => type >= 96 && type <= 127) ??
    formats.map(Number).find((type) => type in G711_NAMES);
}

/** Those over TCP, and those for a separate RTCP port, are of no use to us. */
function readCandidates(attributes: readonly string[]): Candidate[] {
  return valuesOf(attributes, "candidate").flatMap((value) => {
    const [, foundation, priority, host, port, type] = CANDIDATE.exec(value) ?? [];
    if (!(Number(port) > 0 && Number(port) < 2 ** 16 && Number(priority) < 2 ** 32)) return [];
    const numbers = { priority: Number(priority), port: Number(port) };
    return [{ foundation, host, type: type.toLowerCase(), ...numbers }];
  }).sort((a, b) => b.priority - a.priority).slice(0, MAX_CANDIDATES);
}

function isFingerprint(value: string): boolean {
  const [, bits, hash] = FINGERPRINT.exec(value) ?? [];
  return hash?.split(":").length === (bits === "1" ? 20 : Number(bits) / 8);
}

/** `attributes` starts with those that count most. */
function readTransport(attributes: readonly string[], what: string): Transport {
  const field = (name: string, isValid: (value: string) => boolean) => {
    const value = valuesOf(attributes, name).find(isValid);
    if (value === undefined) throw malformed(what, `it has no valid a=${name}`);
    return value;
  };
  const roles = what === "offer" ? ["actpass", "active", "passive"] : ["active", "passive"];
  return {
    user: field("ice-ufrag", (value) => ICE_USER.test(value)),
    password: field("ice-pwd", (value) => ICE_PASSWORD.test(value)),
    fingerprint: field("fingerprint", isFingerprint),
    setup: field("setup", (value) => roles.includes(value)),
    candidates: readCandidates(attributes),
  };
}

/** Throws `limit-exceeded`, `corrupt`, or `unsupported` if it has no audio that we can use. */
export function readSdp(sdp: string, what: "offer" | "answer"): Description {
  const { shared, sections } = split(sdp, what);
  const refuse = (problem: string) => new AudioError("unsupported", `the ${what} ${problem}.`);
  const directionOf = ({ attributes }: Section) =>
    [...attributes, ...shared].find((attribute) => DIRECTIONS.includes(attribute)) ?? "sendrecv";
  const active = sections.filter((section) =>
    section.kind === "audio" && directionOf(section) !== "inactive" &&
    (section.port !== 0 || section.attributes.includes("bundle-only"))
  );
  if (active.length === 0) throw refuse("has no audio");
  const audio = active.find((section) => spokenType(section) !== undefined);
  if (!audio) throw refuse("has no audio in Opus, PCMU or PCMA");
  if (!/^(UDP\/TLS\/)?RTP\/SAVPF?$/.test(audio.protocol)) {
    throw refuse(`has audio over ${audio.protocol}, where WebRTC needs UDP/TLS/RTP/SAVPF`);
  }

  const bundle = valuesOf(shared, "group").map((group) => group.split(" "))
    .find(([kind, ...mids]) => kind === "BUNDLE" && mids.includes(audio.mid!));
  // A section that has no transport of its own uses that of the first in its bundle (RFC 9143).
  const hasOwn = valuesOf(audio.attributes, "candidate").length > 0;
  const bundleHead = bundle && (sections.find(({ mid }) => mid === bundle[1]) ?? audio);
  const inherited = hasOwn ? [] : bundleHead?.attributes ?? [];
  const direction = directionOf(audio);
  return {
    lines: sections,
    audio,
    bundleHead,
    transport: readTransport([...audio.attributes, ...inherited, ...shared], what),
    sends: direction !== "recvonly",
    receives: direction !== "sendonly",
    payloadType: spokenType(audio)!,
    isOurs: shared.includes("tool:audiopipe"),
  };
}

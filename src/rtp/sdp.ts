/** A session description (RFC 8866) for one stream that we send. */
import type { StreamSpec } from "./send_chain.ts";

interface Destination {
  readonly host: string;
  readonly port: number;
  /** SRTP. Its key is never written. */
  readonly secure?: boolean;
}

interface Extras {
  /** Whether to name the payload type of key presses. */
  readonly keys: boolean;
  readonly rtcpOnSamePort: boolean;
}

/** RFC 7587. */
function opusLines({ payloadType, format, settings }: StreamSpec): string[] {
  const parameters = [`sprop-stereo=${Number(format.channels === 2)}`];
  if (format.channels === 2) parameters.push("stereo=1");
  if (settings.fec) parameters.push("useinbandfec=1");
  if (settings.dtx) parameters.push("usedtx=1");
  return [
    // The rate and the channel count are the same for every Opus stream.
    `a=rtpmap:${payloadType} opus/48000/2`,
    `a=fmtp:${payloadType} ${parameters.join(";")}`,
  ];
}

/** RFC 4733. Keys count time as the sound does, and the sixteen of a telephone are 0 to 15. */
function keyLines({ codec, keyPayloadType }: StreamSpec): string[] {
  return [
    `a=rtpmap:${keyPayloadType} telephone-event/${codec ? 8000 : 48000}`,
    `a=fmtp:${keyPayloadType} 0-15`,
  ];
}

export function writeSdp(to: Destination, stream: StreamSpec, extras: Extras): string {
  const { codec, payloadType, keyPayloadType, settings: { frameDuration = 20 } } = stream;
  const address = `IN ${to.host.includes(":") ? "IP6" : "IP4"} ${to.host}`;
  const types = extras.keys ? [payloadType, keyPayloadType] : [payloadType];
  return [
    "v=0",
    `o=- 0 0 ${address}`,
    "s=audiopipe",
    `c=${address}`,
    "t=0 0",
    `m=audio ${to.port} ${to.secure ? "RTP/SAVP" : "RTP/AVP"} ${types.join(" ")}`,
    ...codec ? [`a=rtpmap:${payloadType} ${codec.toUpperCase()}/8000`] : opusLines(stream),
    ...extras.keys ? keyLines(stream) : [],
    `a=ptime:${Math.ceil(frameDuration)}`,
    ...extras.rtcpOnSamePort ? ["a=rtcp-mux"] : [],
    "",
  ].join("\r\n");
}

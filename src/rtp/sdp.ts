/** A session description (RFC 8866) for one Opus stream, with the parameters of RFC 7587. */

export interface SdpStream {
  readonly host: string;
  readonly port: number;
  readonly payloadType: number;
  readonly channels: number;
  readonly frameDuration: number;
  readonly fec: boolean;
  readonly dtx: boolean;
}

export function writeSdp(stream: SdpStream): string {
  const { host, port, payloadType, channels, frameDuration, fec, dtx } = stream;
  const address = `IN ${host.includes(":") ? "IP6" : "IP4"} ${host}`;
  const parameters = [`sprop-stereo=${Number(channels === 2)}`];
  if (channels === 2) parameters.push("stereo=1");
  if (fec) parameters.push("useinbandfec=1");
  if (dtx) parameters.push("usedtx=1");
  return [
    "v=0",
    `o=- 0 0 ${address}`,
    "s=audiopipe",
    `c=${address}`,
    "t=0 0",
    `m=audio ${port} RTP/AVP ${payloadType}`,
    // The rate and the channel count are the same for every Opus stream.
    `a=rtpmap:${payloadType} opus/48000/2`,
    `a=fmtp:${payloadType} ${parameters.join(";")}`,
    `a=ptime:${Math.ceil(frameDuration)}`,
    "",
  ].join("\r\n");
}

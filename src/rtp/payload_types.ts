import { type LiveCodec, OPUS, PCMA, PCMU } from "../jitter/live_codec.ts";
import { MIN_PAYLOAD_TYPE } from "./rtp_packet.ts";

/**
 * The codec that a payload type stands for, if we play it. RFC 3551 fixes 0 and 8. A dynamic type
 * names no codec, so it may be Opus and has to show that.
 */
export function codecOf(payloadType: number): LiveCodec | undefined {
  if (payloadType >= MIN_PAYLOAD_TYPE) return OPUS;
  return payloadType === 0 ? PCMU : payloadType === 8 ? PCMA : undefined;
}

/**
 * Live sound over a network: an adaptive jitter buffer for any transport, and calls over RTP.
 *
 * @module
 */
export { JitterBuffer, type JitterBufferOptions } from "../jitter/jitter_buffer.ts";
export type { PacketPosition } from "../jitter/packet_queue.ts";
export type { DecodeOptions } from "../jitter/decode_format.ts";
export { RtpMixer, type RtpMixerOptions } from "../rtp/rtp_mixer.ts";
export type { SpeakerOptions } from "../rtp/rtp_speakers.ts";
export type { StreamStats } from "../jitter/stats.ts";
export type { RtpStats, SenderStats } from "../rtp/stats.ts";
export {
  receiveRtp,
  type ReceiveRtpOptions,
  type RtpReceiver,
  type RtpRecording,
  type RtpSpeaker,
} from "./receive_rtp.ts";
export {
  type PcmSource,
  rtpSdp,
  type RtpSender,
  sendRtp,
  type SendRtpOptions,
} from "./send_rtp.ts";
export { type Call, call, type CallOptions, type CallStats } from "./call.ts";
export type { ConnectionOptions, ConnectionStats } from "./connection.ts";
export type { EncodingOptions } from "./stream_plan.ts";
export type { FeedbackStats } from "../rtp/send_chain.ts";
export type { KeyPress } from "../rtp/key_presses.ts";
export type { PressKeysOptions } from "./key_presses.ts";
export type { RtpEventOptions } from "./notices.ts";
export { createSrtpKey, type SrtpSuite } from "../rtp/srtp/key.ts";
export type { SrtpStats } from "../rtp/srtp/session.ts";
export type { CallDeviceOptions, LiveDeviceOptions } from "./live_device.ts";
export type { LiveSession } from "./session.ts";
export { playPackets, type PlayPacketsOptions } from "./play_packets.ts";
export type { PositionedPacket } from "./packet_task.ts";
export { playLivePcm, type PlayLivePcmOptions } from "./play_live_pcm.ts";
export { type PacingOptions, PacingStream } from "./pacing_stream.ts";
export {
  recordPackets,
  type RecordPacketsOptions,
  type RecordPacketsResult,
} from "./record_packets.ts";

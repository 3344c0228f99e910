/**
 * Live sound over a network: an adaptive jitter buffer for any transport, and Opus over RTP.
 *
 * @module
 */
export { JitterBuffer, type JitterBufferOptions } from "./buffer/jitter_buffer.ts";
export type { PacketPosition } from "./buffer/packet_queue.ts";
export type { DecodeOptions } from "./live_format.ts";
export { RtpMixer, type RtpMixerOptions } from "./rtp/rtp_mixer.ts";
export type { SpeakerOptions } from "./rtp/rtp_speakers.ts";
export type { RtpStats, StreamStats } from "./stats.ts";

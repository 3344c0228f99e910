/** MPEG audio as a codec of files. */
import { floatFormat } from "../../pcm/format.ts";
import type { CodecSetup, PacketDecoder } from "../packet.ts";
import { createFrameDecoder, type FrameDecoder } from "./frame_decoder.ts";
import { FRAME_HEADER_BYTES, headerOfPacket } from "./packet.ts";

const MAX_FRAMES = 1152;
const LOWEST_MPEG1_RATE = 32_000;

/**
 * A frame may keep its data in the frames before it. MPEG-1 reaches back 511 bytes, which is a
 * dozen frames at most. MPEG-2 reaches back 255, and its smallest frame has room for only one.
 */
export function preRollFrames({ format }: CodecSetup): number {
  return format.sampleRate < LOWEST_MPEG1_RATE ? 260 * 576 : 16 * 1152;
}

/**
 * mpg123 learns the size of frames in free format by looking ahead to a second header. Two silent
 * frames teach it that, after which it takes one frame at a time as usual.
 */
function startFreeFormat(decoder: FrameDecoder, packet: Uint8Array, freeBytes: number): void {
  const [noChecksum, padding] = [0x01, 0x02];
  const silence = new Uint8Array(2 * freeBytes);
  silence.set([packet[0], packet[1] | noChecksum, packet[2] & ~padding, packet[3]]);
  silence.copyWithin(freeBytes, 0, FRAME_HEADER_BYTES);
  decoder.restart({ lookAhead: true });
  decoder.decode(silence, 1);
}

/** Turns mono into stereo or stereo into mono, in place. */
function changeChannels(samples: Float32Array, frames: number, channels: number): void {
  if (channels === 1) {
    for (let i = 0; i < frames; i++) samples[i] = (samples[2 * i] + samples[2 * i + 1]) / 2;
  } else {
    for (let i = 2 * frames - 1; i >= 0; i--) samples[i] = samples[i >> 1];
  }
}

export async function openDecoder(setup: CodecSetup): Promise<PacketDecoder> {
  const format = floatFormat(setup.format);
  const decoder = await createFrameDecoder();
  const samples = new Float32Array(2 * MAX_FRAMES);
  const bytes = new Uint8Array(samples.buffer);
  let freeBytes = 0;
  return {
    format,
    decode(packet) {
      const header = headerOfPacket(packet);
      if (header?.sampleRate !== format.sampleRate || header.bytes > packet.length) return null;
      if (header.freeBytes > 0 && header.freeBytes !== freeBytes) {
        startFreeFormat(decoder, packet, freeBytes = header.freeBytes);
      }
      const { frames, channels } = header;
      // A frame whose data lies before the start of a broadcast is refused, and is no damage.
      if (decoder.decode(packet.subarray(0, header.bytes), channels) !== frames) samples.fill(0);
      else decoder.copyTo(samples.subarray(0, frames * channels), channels);
      if (channels !== format.channels) changeChannels(samples, frames, format.channels);
      return bytes.subarray(0, frames * format.channels * samples.BYTES_PER_ELEMENT);
    },
    reset() {
      freeBytes = 0;
      decoder.restart({ lookAhead: false });
    },
    close: () => decoder.close?.(),
  };
}

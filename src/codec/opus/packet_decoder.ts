/** Opus as a codec of files. */
import { type AudioFormat, audioFormat, bytesPerFrame, sameFormat } from "../../pcm/format.ts";
import type { CodecSetup, PacketDecoder } from "../packet.ts";
import { loadOpus } from "./backend.ts";
import { OpusDecoder } from "./decoder.ts";
import type { OpusMapping } from "./mapping.ts";
import { MAX_PACKET_FRAMES, packetFrames } from "./packet.ts";

interface Setup extends CodecSetup {
  readonly header: { readonly mapping: OpusMapping; readonly gainDb: number };
}

/**
 * The specification asks for at least 80 ms, after which the error is inaudible but still there.
 * At 600 ms it is lost in rounding.
 */
export function preRollFrames(): number {
  return 28_800;
}

/**
 * Only CELT forgets. SILK predicts from its own rounded output, so a decoder that starts late stays
 * about 50 dB off for good, and what stands in for an empty packet depends on all that came before.
 */
export function converges(packet: Uint8Array): boolean {
  const isCelt = packet[0] >= 0x80;
  return isCelt && packet.length > 2;
}

export async function openDecoder(setup: Setup, output: AudioFormat): Promise<PacketDecoder> {
  // Anything but a plain copy to 16 bits starts from floats, so that it is rounded only once.
  const direct = sameFormat(setup.format, output);
  const format = direct ? setup.format : audioFormat({ ...setup.format, sampleFormat: "f32" });
  const { mapping, gainDb } = setup.header;
  const decoder = new OpusDecoder(await loadOpus(), { format, mapping, gainDb });
  const frameBytes = bytesPerFrame(format);
  const pcm = new Uint8Array(MAX_PACKET_FRAMES * frameBytes);
  return {
    format,
    decode(packet) {
      const frames = decoder.decode(packet, pcm);
      return frames < 0 ? null : pcm.subarray(0, frames * frameBytes);
    },
    conceal(packet) {
      const frames = packetFrames(packet);
      return pcm.subarray(0, frames < 0 ? 0 : decoder.conceal(frames, pcm) * frameBytes);
    },
    reset: () => decoder.reset(),
    close: () => decoder.close(),
  };
}

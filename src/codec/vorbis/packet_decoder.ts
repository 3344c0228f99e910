/** Vorbis as a codec of files. */
import { AudioError } from "../../core/errors.ts";
import { floatFormat } from "../../pcm/format.ts";
import { vorbisOrder } from "../opus/mapping.ts";
import type { PacketDecoder } from "../packet.ts";
import { trySystem } from "../try_system.ts";
import type { VorbisLibrary } from "./library.ts";
import { MAX_BLOCK_SIZE, MAX_PACKET_BYTES, type VorbisSetup } from "./packet.ts";

/** The first packet after a seek gives nothing of use, since it overlaps one that was not read. */
export function preRollFrames(): number {
  return MAX_BLOCK_SIZE;
}

async function openLibrary(): Promise<VorbisLibrary> {
  return await trySystem(async () => new (await import("./system_library.ts")).SystemVorbis()) ??
    await (await import("./wasm_library.ts")).WasmVorbis.create();
}

function scatter(plane: Float32Array, frames: number, pcm: Float32Array, at: number, step: number) {
  for (let i = 0; i < frames; i++, at += step) pcm[at] = plane[i];
}

export async function openDecoder(setup: VorbisSetup): Promise<PacketDecoder> {
  const library = await openLibrary();
  if (!library.start(setup.identification, setup.codebooks)) {
    library.close?.();
    throw new AudioError("corrupt", "the Vorbis headers are damaged, so no audio can be decoded.");
  }
  const { channels, layout } = setup.format;
  const order = vorbisOrder(layout) ?? Array.from({ length: channels }, (_, i) => i);
  const pcm = new Float32Array(channels * Math.max(...setup.blockSizes) / 2);
  const bytes = new Uint8Array(pcm.buffer);
  return {
    format: floatFormat(setup.format),
    decode(packet) {
      const frames = packet.length > MAX_PACKET_BYTES ? -1 : library.decode(packet);
      if (frames < 0) return null;
      for (let channel = 0; frames > 0 && channel < channels; channel++) {
        scatter(library.plane(channel, frames), frames, pcm, order[channel], channels);
      }
      return bytes.subarray(0, 4 * frames * channels);
    },
    close: () => library.close?.(),
  };
}

/** FLAC as a codec of files. A packet is one frame. */
import { SAMPLE_BYTES } from "../../pcm/format.ts";
import type { PacketDecoder } from "../packet.ts";
import { trySystem } from "../try_system.ts";
import { interleave } from "./planes.ts";
import type { FlacLibrary } from "./library.ts";
import {
  buildStreamStart,
  type FlacSetup,
  follows,
  type FrameHeader,
  MAX_BLOCK_FRAMES,
  parseFrameHeader,
  sameShape,
  type StreamInfo,
} from "./packet.ts";

/** libFLAC before 1.4 refuses deeper samples, and some systems still have it. */
const MAX_SYSTEM_BITS = 24;

async function openLibrary(info: StreamInfo): Promise<FlacLibrary> {
  // libFLAC is told no length and no block size, since it would hold a file to wrong ones.
  const lenient = { ...info, minBlockFrames: 16, maxBlockFrames: MAX_BLOCK_FRAMES, frames: 0 };
  const start = buildStreamStart(lenient, { isLast: true });
  const system = info.bits <= MAX_SYSTEM_BITS &&
    await trySystem(async () => new (await import("./system_library.ts")).SystemFlac(start));
  return system || await (await import("./wasm_library.ts")).WasmFlac.create(start);
}

export async function openDecoder({ format, info }: FlacSetup): Promise<PacketDecoder> {
  const library = await openLibrary(info);
  const sampleBytes = SAMPLE_BYTES[format.sampleFormat];
  let pcm = new Uint8Array(0);
  let last: FrameHeader | undefined;
  return {
    format,
    decode(packet) {
      const header = parseFrameHeader(packet, 0, info);
      if (!header || !sameShape(header, info)) return null;
      if (last && !follows(last, header)) library.reset();
      last = header;
      const planes = library.decode(packet, header.frames, header.channels);
      if (!planes) return null;
      const bytes = header.frames * header.channels * sampleBytes;
      if (pcm.length < bytes) pcm = new Uint8Array(bytes);
      interleave(planes, header.frames, info.bits, pcm.buffer);
      return pcm.subarray(0, bytes);
    },
    close: () => library.close?.(),
  };
}

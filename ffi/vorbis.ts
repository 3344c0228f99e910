/** libvorbis's decoder, from `vorbis/codec.h`, and the packet that it takes, from `ogg/ogg.h`. */
import { type Library, openLibrary, pathFromEnv, SYSTEM } from "./library.ts";

const SYMBOLS = {
  vorbis_info_init: { parameters: ["pointer"], result: "void" },
  vorbis_info_clear: { parameters: ["pointer"], result: "void" },
  vorbis_comment_init: { parameters: ["pointer"], result: "void" },
  vorbis_comment_clear: { parameters: ["pointer"], result: "void" },
  vorbis_synthesis_headerin: { parameters: ["pointer", "pointer", "pointer"], result: "i32" },
  vorbis_synthesis_init: { parameters: ["pointer", "pointer"], result: "i32" },
  vorbis_dsp_clear: { parameters: ["pointer"], result: "void" },
  vorbis_block_init: { parameters: ["pointer", "pointer"], result: "i32" },
  vorbis_block_clear: { parameters: ["pointer"], result: "i32" },
  vorbis_synthesis: { parameters: ["pointer", "pointer"], result: "i32" },
  vorbis_synthesis_blockin: { parameters: ["pointer", "pointer"], result: "i32" },
  vorbis_synthesis_pcmout: { parameters: ["pointer", "buffer"], result: "i32" },
  vorbis_synthesis_read: { parameters: ["pointer", "i32"], result: "i32" },
} as const;

export type LibVorbis = Library<typeof SYMBOLS>["symbols"];

/** The caller owns libvorbis's structs. The largest, `vorbis_block`, has 192 bytes. */
export const STRUCT_BYTES = 256;

/**
 * Offsets in an `ogg_packet`, after its pointer: the `long`s for its size, first and last packet,
 * then two 64-bit counts. A `long` has four bytes on Windows.
 */
const PACKET = SYSTEM === "windows"
  ? { bytes: 8, isFirst: 12, granule: 24, number: 32 }
  : { bytes: 8, isFirst: 16, granule: 32, number: 40 };

/** Sets what all packets share. The flag for a first packet matters only to the first header. */
export function describePacket(struct: DataView, data: Deno.PointerValue): void {
  struct.setBigUint64(0, Deno.UnsafePointer.value(data), true);
  struct.setUint32(PACKET.isFirst, 1, true);
  struct.setBigInt64(PACKET.granule, -1n, true);
}

/** Makes the struct describe the next packet. */
export function countPacket(struct: DataView, bytes: number): void {
  struct.setUint32(PACKET.bytes, bytes, true);
  struct.setUint32(PACKET.number, struct.getUint32(PACKET.number, true) + 1, true);
}

let library: LibVorbis | undefined;

export function loadVorbis(): LibVorbis {
  return library ??= openLibrary(
    {
      name: "libvorbis",
      overrides: { AUDIOPIPE_VORBIS_PATH: pathFromEnv("AUDIOPIPE_VORBIS_PATH") },
      paths: {
        linux: ["libvorbis.so.0"],
        darwin: ["/opt/homebrew/lib/", "/usr/local/lib/", ""].map((at) => `${at}libvorbis.0.dylib`),
        windows: ["libvorbis-0.dll", "vorbis.dll"],
      },
      install: {
        linux: "sudo apt install libvorbis0a",
        darwin: "brew install libvorbis",
        windows: "put vorbis.dll from xiph.org in a folder on PATH",
      },
    },
    SYMBOLS,
    "all",
  ).symbols;
}

/** libFLAC's stream decoder, from `FLAC/stream_decoder.h`. */
import { type Library, openLibrary, pathFromEnv } from "./library.ts";

const SYMBOLS = {
  FLAC__stream_decoder_new: { parameters: [], result: "pointer" },
  FLAC__stream_decoder_delete: { parameters: ["pointer"], result: "void" },
  FLAC__stream_decoder_init_stream: {
    // The decoder; callbacks for read, seek, tell, length, eof, write, metadata and error; context.
    // deno-fmt-ignore
    parameters: [
      "pointer", "function", "function", "function", "function", "function", "function",
      "function", "function", "pointer",
    ],
    result: "i32",
  },
  FLAC__stream_decoder_process_single: { parameters: ["pointer"], result: "i32" },
  FLAC__stream_decoder_flush: { parameters: ["pointer"], result: "i32" },
} as const;

export type LibFlac = Library<typeof SYMBOLS>["symbols"];

/** Each takes the decoder first and the context last. */
export const CALLBACKS = {
  /** A buffer, and where its size is, which is to become the count of bytes given. */
  read: { parameters: ["pointer", "pointer", "pointer", "pointer"], result: "i32" },
  /** The frame's header, which starts with its block size, and a pointer for each channel. */
  write: { parameters: ["pointer", "pointer", "pointer", "pointer"], result: "i32" },
  error: { parameters: ["pointer", "i32", "pointer"], result: "void" },
} as const;

export const FLAC = { OK: 0, READ_ABORT: 2 } as const;

/** Of libFLAC 1.5, 1.4 and 1.3, which agree on all that is used here. */
const ABI_VERSIONS = [14, 12, 8];

let library: LibFlac | undefined;

export function loadFlac(): LibFlac {
  return library ??= openLibrary(
    {
      name: "libFLAC",
      overrides: { AUDIOPIPE_FLAC_PATH: pathFromEnv("AUDIOPIPE_FLAC_PATH") },
      paths: {
        linux: ABI_VERSIONS.map((version) => `libFLAC.so.${version}`),
        darwin: ["/opt/homebrew/lib/", "/usr/local/lib/", ""].map((at) => `${at}libFLAC.dylib`),
        windows: ["libFLAC.dll", "FLAC.dll"],
      },
      install: {
        linux: "sudo apt install flac",
        darwin: "brew install flac",
        windows: "put libFLAC.dll from xiph.org in a folder on PATH",
      },
    },
    SYMBOLS,
    ["FLAC__stream_decoder_process_single", "FLAC__stream_decoder_flush"],
  ).symbols;
}

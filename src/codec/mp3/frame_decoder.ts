/** mpg123 in one of two forms. The system's library is three times as fast, and loads at once. */
import { mayUseFfi } from "../../../ffi/library.ts";
import { loadMpg123 } from "../../../ffi/mpg123.ts";
import { SystemDecoder } from "./system_decoder.ts";

export interface FrameDecoder {
  /** Decodes one MPEG frame, and gives the number of PCM frames that `copyTo` can take. */
  decode(frame: Uint8Array, channels: number): number;
  /** Fills `output` with interleaved samples of the last result. */
  copyTo(output: Float32Array, channels: number): void;
  /** Starts a new stream. With `lookAhead`, its first frame waits for the header of the second. */
  restart(options: { lookAhead: boolean }): void;
  close?(): void;
}

export async function createFrameDecoder(): Promise<FrameDecoder> {
  // Nobody is asked for a permission that only brings speed.
  if (mayUseFfi()) {
    try {
      return new SystemDecoder(loadMpg123());
    } catch {
      // The wasm does the same job.
    }
  }
  return await (await import("./wasm_decoder.ts")).WasmDecoder.create();
}

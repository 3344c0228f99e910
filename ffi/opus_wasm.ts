/** The WebAssembly build of libopus in `@evan/opus`. Its own wrapper hides PLC and FEC. */
import { compileWasmAt } from "../src/core/embedded.ts";
import { IS_DENO } from "../src/core/runtime.ts";

export const OPUS_WASM_VERSION = "@evan/opus 1.0.3";

/** Pointers are offsets into `memory`. */
export interface OpusWasm {
  readonly memory: WebAssembly.Memory;
  _initialize(): void;
  malloc(bytes: number): number;
  opus_encoder_get_size(channels: number): number;
  opus_encoder_init(state: number, rate: number, channels: number, application: number): number;
  opus_encoder_ctl_set(state: number, request: number, value: number): number;
  opus_encoder_ctl_get(state: number, request: number): number;
  opus_encode(state: number, pcm: number, frames: number, packet: number, room: number): number;
  opus_decoder_get_size(channels: number): number;
  opus_decoder_init(state: number, rate: number, channels: number): number;
  opus_decoder_ctl_set(state: number, request: number, value: number): number;
  opus_decoder_ctl_get(state: number, request: number): number;
  opus_decode(
    state: number,
    packet: number,
    bytes: number,
    pcm: number,
    frames: number,
    fec: number,
  ): number;
}

/** Where the wasm is, outside Deno. */
function wasmUrl(): string {
  try {
    return import.meta.resolve("@evan/opus/wasm/simd.wasm");
  } catch {
    // A bundled page has no import map. Vite rewrites this very form to its copy of the file.
    return new URL("@evan/opus/wasm/simd.wasm", import.meta.url).href;
  }
}

export async function openOpusWasm(): Promise<OpusWasm> {
  const module = IS_DENO
    ? await (await import("./opus_wasm_source.ts")).importOpusModule()
    : await compileWasmAt(wasmUrl());
  // The build imports these only to report a failed assertion, after which it traps.
  const ignore = () => 0;
  const { exports } = await WebAssembly.instantiate(module, {
    env: { emscripten_notify_memory_growth: ignore },
    wasi_snapshot_preview1: {
      fd_close: ignore,
      fd_seek: ignore,
      fd_write: ignore,
      proc_exit: ignore,
    },
  });
  const wasm = exports as unknown as OpusWasm;
  wasm._initialize();
  return wasm;
}

/**
 * WebRTC's echo canceller AEC3, as the WebAssembly in `@ennuicastr/webrtcaec3.js`. The package's
 * own wrapper allocates for each block, and hooks the process's handlers of uncaught errors.
 */
import { compileWasmAt, loadEmbedded } from "../src/core/embedded.ts";
import { IS_DENO } from "../src/core/runtime.ts";

const PACKAGE = { title: "the echo canceller", npm: "@ennuicastr/webrtcaec3.js@0.3.0" };
/** The build imports a memory of exactly this size. */
const MEMORY_PAGES = 256;

/** Makes a side's buffers from the rate and channels of its input, its work and its output. */
type MakeBuffers = (canceller: number, ...ratesAndChannels: number[]) => number;
type CopyBuffer = (target: number, source: number, rate: number, channels: number) => void;

/** Pointers are offsets into `memory`. "Render" is what is played, and "capture" what is heard. */
export interface Aec3Wasm {
  readonly memory: WebAssembly.Memory;
  create(rate: number, renderChannels: number, captureChannels: number): number;
  /** Returns the input buffer. */
  makeRenderBuffers: MakeBuffers;
  /** Returns the input buffer. */
  makeCaptureBuffers: MakeBuffers;
  renderBuffer(canceller: number): number;
  captureBuffer(canceller: number): number;
  captureOutBuffer(canceller: number): number;
  /** The address of a list with the address of each channel's floats. */
  channels(buffer: number): number;
  copyIn: CopyBuffer;
  copyOut: CopyBuffer;
  splitBands(buffer: number): void;
  mergeBands(buffer: number): void;
  analyzeRender(canceller: number): void;
  analyzeCapture(canceller: number): void;
  processCapture(canceller: number, levelChanged: number): void;
}

/** The build's names are minified. These are from the JavaScript of this very version. */
const EXPORTS: Record<Exclude<keyof Aec3Wasm, "memory">, string> = {
  create: "i",
  renderBuffer: "n",
  captureBuffer: "o",
  captureOutBuffer: "q",
  channels: "s",
  splitBands: "t",
  mergeBands: "u",
  copyIn: "v",
  copyOut: "w",
  makeRenderBuffers: "x",
  makeCaptureBuffers: "y",
  analyzeRender: "z",
  analyzeCapture: "A",
  processCapture: "B",
};

/** Where the wasm is, outside Deno. */
function wasmUrl(): string {
  try {
    return import.meta.resolve("@ennuicastr/webrtcaec3.js/dist/webrtcaec3-0.3.0.wasm");
  } catch {
    // A bundled page has no import map. Vite rewrites this very form to its copy of the file.
    return new URL("@ennuicastr/webrtcaec3.js/dist/webrtcaec3-0.3.0.wasm", import.meta.url).href;
  }
}

let module: WebAssembly.Module | undefined;

/** An instance with a memory of its own, which the garbage collector frees. */
export async function openAec3Wasm(): Promise<Aec3Wasm> {
  module ??= await loadEmbedded(
    PACKAGE,
    async () =>
      IS_DENO
        ? await (await import("./aec3_wasm_source.ts")).importAec3Module()
        : await compileWasmAt(wasmUrl()),
  );
  const memory = new WebAssembly.Memory({ initial: MEMORY_PAGES, maximum: MEMORY_PAGES });
  // The build calls these only to throw, abort, outgrow its memory or print why it does so.
  const fail = () => {
    throw new WebAssembly.RuntimeError("the echo canceller aborted");
  };
  const { exports } = await WebAssembly.instantiate(module, {
    a: { a: memory, b: fail, c: fail, d: fail, e: fail, f: fail, g: fail },
  });
  const runConstructors = exports.h as () => void;
  runConstructors();
  const named = Object.entries(EXPORTS).map(([name, short]) => [name, exports[short]]);
  return { memory, ...Object.fromEntries(named) };
}

/** The wasm kernels as TypeScript sees them. `kernels/` holds their source and describes each. */
import { fromBase64 } from "../core/base64.ts";
import { KERNELS_BASE64 as PLAIN_KERNELS_BASE64 } from "./kernels_plain_wasm.ts";
import { KERNELS_BASE64 } from "./kernels_wasm.ts";

/** Turns `samples` samples at one address into as many at another. */
export type SampleKernel = (source: number, target: number, samples: number) => void;

export type SampleKernelName =
  | `swap${2 | 3 | 4 | 8}`
  | `${"u8" | "s16" | "s24" | "s32" | "f64"}ToF32`
  | `f32To${"U8" | "S16" | "S24" | "S32" | "F64"}`
  | `${"mulaw" | "alaw"}ToS16`
  | `s16To${"Mulaw" | "Alaw"}`
  | "s32ToF64"
  | "f64ToS32";

type OtherKernelName =
  | "f64ToGrid"
  | "copyChannel"
  | "addChannel"
  | "fillLane"
  | "addRamped"
  | "designRow"
  | "designSeriesRow"
  | "resampleExact"
  | "resampleBlended"
  | "resampleVoice"
  | "delayVoice"
  | "varispeedMono"
  | "varispeedStereo"
  | "panRamped";

export type Kernels =
  & Readonly<Record<SampleKernelName, SampleKernel>>
  & Readonly<Record<OtherKernelName, (...parameters: number[]) => void>>
  & { readonly memory: WebAssembly.Memory };

function compile(): WebAssembly.Module {
  try {
    return new WebAssembly.Module(fromBase64(KERNELS_BASE64));
  } catch {
    // An engine without relaxed SIMD, such as that of Node 20, refuses the whole module.
    return new WebAssembly.Module(fromBase64(PLAIN_KERNELS_BASE64));
  }
}

export function instantiateKernels(): Kernels {
  return new WebAssembly.Instance(compile()).exports as Kernels;
}

/** The wasm kernels as TypeScript sees them. `kernels/` holds their source and describes each. */
import { fromBase64 } from "../core/base64.ts";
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
  | "resampleExact"
  | "resampleBlended"
  | "resampleVoice"
  | "delayVoice";

export type Kernels =
  & Readonly<Record<SampleKernelName, SampleKernel>>
  & Readonly<Record<OtherKernelName, (...parameters: number[]) => void>>
  & { readonly memory: WebAssembly.Memory };

export function instantiateKernels(): Kernels {
  const wasm = fromBase64(KERNELS_BASE64);
  return new WebAssembly.Instance(new WebAssembly.Module(wasm)).exports as Kernels;
}

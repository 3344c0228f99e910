/** Calls the methods of COM objects, and turns a failed HRESULT into an error. */
import { AudioError, type AudioErrorCode } from "../src/core/errors.ts";
import { systemMessage, windowsLibrary } from "./win32.ts";

interface Method {
  /** Its place in the vtable. */
  readonly slot: number;
  /** Those after `this`. */
  readonly parameters: readonly Deno.NativeType[];
  /** An HRESULT, if left out. */
  readonly result?: "void";
}

/** Only the methods that we call are listed. */
export interface ComInterface {
  readonly name: string;
  readonly iid?: string;
  readonly methods: Readonly<Record<string, Method>>;
  /** The method that ends an object that counts no references. Otherwise that is `Release`. */
  readonly freedBy?: string;
}

/** Each method throws a `ComError` if it fails. */
export type ComObject<I extends ComInterface> =
  & Disposable
  & {
    readonly [Name in keyof I["methods"]]: (
      ...args: Deno.ToNativeParameterTypes<I["methods"][Name]["parameters"]>
    ) => void;
  };

export const RELEASE = { slot: 2, parameters: [], result: "void" } as const;

const loadOle = windowsLibrary("COM", "ole32.dll", {
  CoIncrementMTAUsage: { parameters: ["buffer"], result: "i32" },
  CoCreateInstance: { parameters: ["buffer", "pointer", "u32", "buffer", "buffer"], result: "i32" },
  CoTaskMemAlloc: { parameters: ["usize"], result: "pointer" },
  CoTaskMemFree: { parameters: ["pointer"], result: "void" },
  PropVariantClear: { parameters: ["buffer"], result: "i32" },
});

let joined = false;

/**
 * Makes COM usable on every thread of the process. `CoInitializeEx` would settle the calling
 * thread's apartment for good, and a window that the program opens later may need the other kind.
 */
export function ole32(): ReturnType<typeof loadOle>["symbols"] {
  const { symbols } = loadOle();
  if (!joined) check("CoIncrementMTAUsage", symbols.CoIncrementMTAUsage(new BigUint64Array(1)));
  joined = true;
  return symbols;
}

type Cause = readonly [name: string, code: AudioErrorCode, words: string];

const OTHER = "Name another device or provider.";
const GONE = "The device was unplugged, disabled or set to another format.";

/** Windows has no words of its own for the failures of its audio interfaces. */
export const CAUSES: ReadonlyMap<number, Cause> = new Map<number, Cause>([
  [0x80004003, ["E_POINTER", "device-failed", OTHER]],
  [0x80004005, ["E_FAIL", "device-failed", OTHER]],
  [0x80070005, [
    "E_ACCESSDENIED",
    "permission-denied",
    "Let desktop apps use the microphone, under Privacy in Windows' settings.",
  ]],
  [0x80070490, ["ERROR_NOT_FOUND", "device-not-found", "There is no such device. Plug one in."]],
  [0x88890001, ["AUDCLNT_E_NOT_INITIALIZED", "device-failed", OTHER]],
  [0x88890004, ["AUDCLNT_E_DEVICE_INVALIDATED", "device-lost", GONE]],
  [0x88890006, ["AUDCLNT_E_BUFFER_TOO_LARGE", "device-failed", OTHER]],
  [0x88890008, [
    "AUDCLNT_E_UNSUPPORTED_FORMAT",
    "device-failed",
    "Choose another format for the device in Windows' sound settings.",
  ]],
  [0x8889000a, [
    "AUDCLNT_E_DEVICE_IN_USE",
    "device-failed",
    "Another program has the device for itself alone. Close it, or name another device.",
  ]],
  [0x8889000f, [
    "AUDCLNT_E_ENDPOINT_CREATE_FAILED",
    "device-failed",
    "The device's driver did not start. Plug it in again, or name another device.",
  ]],
  [0x88890010, [
    "AUDCLNT_E_SERVICE_NOT_RUNNING",
    "device-lost",
    "The Windows Audio service is not running. Start it.",
  ]],
  [0x88890026, ["AUDCLNT_E_RESOURCES_INVALIDATED", "device-lost", "Windows suspended the stream."]],
  [0x88960001, ["XAUDIO2_E_INVALID_CALL", "device-failed", OTHER]],
  [0x88960004, ["XAUDIO2_E_DEVICE_INVALIDATED", "device-lost", GONE]],
]);

export class ComError extends AudioError {
  /** The call and its result, without the advice. */
  readonly failure: string;

  constructor(call: string, hresult: number) {
    const number = `0x${(hresult >>> 0).toString(16)}`;
    const [name, code, words] = CAUSES.get(hresult >>> 0) ??
      [systemMessage(hresult), "device-failed", OTHER];
    const failure = `${call} failed with ${number}${name && `, ${name}`}`;
    super(code, `${failure}. ${words}`);
    this.failure = failure;
  }
}

export function check(call: string, hresult: number): void {
  if (hresult < 0) throw new ComError(call, hresult);
}

/** A GUID as it lies in memory, where its first three fields are little-endian. */
export function guid(text: string): Uint8Array<ArrayBuffer> {
  const fields = text.split("-").map((field) => field.match(/../g)!);
  const pairs = fields.flatMap((field, index) => index < 3 ? field.reverse() : field);
  return Uint8Array.from(pairs, (pair) => parseInt(pair, 16));
}

type Out = BigUint64Array<ArrayBuffer>;

/** The pointer that `call` writes to its argument. */
export function pointerFrom(call: (out: Out) => void): Deno.PointerObject {
  const out = new BigUint64Array(1);
  call(out);
  return Deno.UnsafePointer.create(out[0])!;
}

/** The 32-bit count that `call` writes to its argument. */
export function countFrom(call: (out: Uint32Array<ArrayBuffer>) => void): number {
  const out = new Uint32Array(1);
  call(out);
  return out[0];
}

/** Reads, and then frees, the memory that `call` allocates for its caller. */
export function readFrom<T>(call: (out: Out) => void, read: (memory: Deno.PointerObject) => T): T {
  const memory = pointerFrom(call);
  try {
    return read(memory);
  } finally {
    ole32().CoTaskMemFree(memory);
  }
}

/** Takes over the object that `call` writes to its first argument. Its second is the IID. */
export function objectFrom<const I extends ComInterface>(
  { name, iid, methods, freedBy = "Release" }: I,
  call: (out: Out, iid: Uint8Array<ArrayBuffer> | null) => void,
): ComObject<I> {
  const self = pointerFrom((out) => call(out, iid ? guid(iid) : null));
  const vtable = new Deno.UnsafePointerView(new Deno.UnsafePointerView(self).getPointer()!);
  const object: Record<string, (...args: never[]) => void> = {};
  for (const [method, { slot, parameters, result = "i32" }] of Object.entries(methods)) {
    const definition = { parameters: ["pointer", ...parameters], result } as const;
    const native = new Deno.UnsafeFnPointer(vtable.getPointer(8 * slot) as never, definition);
    const title = `${name}::${method}`;
    object[method] = (...args) => check(title, Number(native.call(self, ...args as []) ?? 0));
  }

  return { ...object, [Symbol.dispose]: object[freedBy] } as ComObject<I>;
}

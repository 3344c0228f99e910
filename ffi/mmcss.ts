/** Windows' scheduler for multimedia, from <avrt.h>. */
import { toWideString } from "./strings.ts";
import { windowsLibrary } from "./win32.ts";

const loadAvrt = windowsLibrary("the multimedia class scheduler", "avrt.dll", {
  AvSetMmThreadCharacteristicsW: { parameters: ["buffer", "buffer"], result: "pointer" },
  AvRevertMmThreadCharacteristics: { parameters: ["pointer"], result: "i32" },
});

/** Acts on the calling thread. Returns what leaves the class again, or `null` if refused. */
export function joinSchedulingClass(name: string): (() => void) | null {
  const avrt = loadAvrt().symbols;
  const task = avrt.AvSetMmThreadCharacteristicsW(toWideString(name), new Uint32Array(1));
  return task && (() => void avrt.AvRevertMmThreadCharacteristics(task));
}

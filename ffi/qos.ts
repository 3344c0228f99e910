/** The quality-of-service classes of macOS, from <sys/qos.h> and <pthread/qos.h>. */
import { openLibrary } from "./library.ts";

export const [QOS_CLASS_USER_INTERACTIVE, QOS_CLASS_DEFAULT] = [0x21, 0x15];

/** Acts on the calling thread. False means refused. */
export function setQosClass(qosClass: number): boolean {
  const { symbols } = openLibrary({
    name: "libSystem",
    overrides: {},
    paths: { linux: [], darwin: ["/usr/lib/libSystem.B.dylib"], windows: [] },
    install: { linux: "", darwin: "it is part of macOS", windows: "" },
  }, { pthread_set_qos_class_self_np: { parameters: ["u32", "i32"], result: "i32" } });
  return symbols.pthread_set_qos_class_self_np(qosClass, 0) === 0;
}

import { mayUseFfi } from "../../ffi/library.ts";

/**
 * What `load` gives, or `null` where a system library cannot or may not be loaded. It is for codecs
 * whose embedded build does the same job, so nobody is asked for a permission just for speed.
 */
export async function trySystem<T>(load: () => Promise<T>): Promise<T | null> {
  return mayUseFfi() ? await load().catch(() => null) : null;
}

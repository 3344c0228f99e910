/** Only Deno loads this file, since other runtimes cannot parse a source phase import. */

/** The module loader fetches a source import, so it needs no permission and no path on disk. */
export function importOpusModule(): Promise<WebAssembly.Module> {
  // @ts-ignore TypeScript does not know source phase imports.
  return import.source("npm:@evan/opus@1.0.3/wasm/simd.wasm");
}

/** Only Deno loads this file, since other runtimes cannot parse a source phase import. */

/** The module loader fetches a source import, so it needs no permission and no path on disk. */
export function importAec3Module(): Promise<WebAssembly.Module> {
  // @ts-ignore TypeScript does not know source phase imports.
  return import.source("npm:@ennuicastr/webrtcaec3.js@0.3.0/dist/webrtcaec3-0.3.0.wasm");
}

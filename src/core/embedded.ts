/** Loads the npm packages that hold the embedded codecs. */
import { AudioError, messageOf } from "./errors.ts";
import { IS_DENO } from "./runtime.ts";

export interface EmbeddedPackage {
  /** What the user knows it as, such as "the embedded Opus codec". */
  readonly title: string;
  /** The package with its exact version, such as `@evan/opus@1.0.3`. */
  readonly npm: string;
  /** How to do without it on Deno, as an order: "install libopus". */
  readonly alternative?: string;
}

/**
 * Runs `load`, and turns its failure into a `library-missing` that tells what to add. `load` has to
 * name the package in a literal `import("npm:…")`, since that is all that `deno compile` and
 * `deno pack` follow.
 */
export async function loadEmbedded<T>(
  { title, npm, alternative }: EmbeddedPackage,
  load: () => Promise<T>,
): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    // Beside a package.json, Deno fetches nothing by itself and looks only in node_modules.
    const advice = IS_DENO
      ? `In a project that has a package.json, run \`deno add --save-exact npm:${npm}\`.`
      : `Run \`npm install --save-exact ${npm}\`. A page also needs it in its import map.`;
    const otherwise = IS_DENO && alternative ? ` To do without it, ${alternative}.` : "";
    const message = `${title} did not load. ${advice}${otherwise} The cause: ${messageOf(cause)}`;
    throw new AudioError("library-missing", message, { cause });
  }
}

/** Compiles a package's wasm outside Deno: from disk in Node and Bun, and by `fetch` in a page. */
export async function compileWasmAt(url: string): Promise<WebAssembly.Module> {
  if (url.startsWith("file:")) {
    const { readFile } = await import("node:fs/promises");
    return await WebAssembly.compile(await readFile(new URL(url)) as Uint8Array<ArrayBuffer>);
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} answered with status ${response.status}`);
  // Compiling as it arrives would refuse a server that does not know the media type of wasm.
  return await WebAssembly.compile(await response.arrayBuffer());
}

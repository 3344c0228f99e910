/** Reads a list, and tells what its entries may name. */
import { AudioError } from "../../core/errors.ts";
import { linesOf, startsList } from "../../format/playlist/text.ts";
import { ByteCursor } from "../../io/byte_cursor.ts";
import type { ByteOrigin } from "../../io/byte_origin.ts";
import { nameOf } from "../../io/http_errors.ts";
import { isNamedAsList } from "../open_bytes.ts";

const MAX_LIST_BYTES = 16 * 1024 * 1024;
export const MAX_ENTRIES = 100_000;
/** Enough for any header, and little enough that a stream of other bytes is not waited for. */
const SNIFF_BYTES = 9;

/** Where a list came from. With neither, it may have come from anywhere. */
export type ListBase = Pick<ByteOrigin, "path" | "url">;

export interface ListText extends ListBase {
  readonly lines: readonly string[];
}

/** `null` if the source is no list. */
export async function readList(source: ByteOrigin): Promise<ListText | null> {
  const reader = new ByteCursor(source);
  await reader.fill(SNIFF_BYTES);
  if (reader.available === 0 || !startsList(reader.bytes, isNamedAsList(source))) return null;
  if (await reader.fill(MAX_LIST_BYTES + 1)) {
    throw new AudioError("limit-exceeded", `the list has over ${MAX_LIST_BYTES} bytes. Split it.`);
  }
  return { lines: linesOf(reader.bytes), path: source.path, url: source.url };
}

export function checkEntryCount(count: number): void {
  if (count <= MAX_ENTRIES) return;
  throw new AudioError("limit-exceeded", `the list has over ${MAX_ENTRIES} entries. Split it.`);
}

/** Safe to show: a URL has no secrets, and a line of any length is cut. */
export function describeEntry(location: string | URL): string {
  const url = /^\w\w+:\/\//.test(`${location}`) ? URL.parse(location) : null;
  return `"${(url?.host ? nameOf(url) : `${location}`.split("?")[0]).slice(0, 200)}"`;
}

function besideFile(path: string | URL, location: string): string | URL {
  const name = location.replaceAll("\\", "/");
  if (/^([a-z]:)?\//i.test(name)) return name;
  if (path instanceof URL) return new URL(name.split("/").map(encodeURIComponent).join("/"), path);
  const separators = Deno.build.os === "windows" ? ["/", "\\"] : ["/"];
  const folder = path.slice(0, 1 + Math.max(...separators.map((one) => path.lastIndexOf(one))));
  // The dot keeps a name such as "data:a,b" a name.
  return (folder || "./") + name;
}

/** Only a list that is a file on disk may name files. Throws `unsupported`. */
export function resolveEntry({ path, url }: ListBase, location: string): string | URL {
  if (path !== undefined && !/^(\w\w+:\/\/|file:\/)/i.test(location)) {
    return besideFile(path, location);
  }
  const target = URL.parse(location.replace(/^icy:/i, "http:"), url);
  const protocol = target?.protocol ?? "file:";
  if (target && (/^https?:$/.test(protocol) || (protocol === "file:" && path !== undefined))) {
    return target;
  }
  const entry = describeEntry(location);
  if (path === undefined && /^(file|[a-z]):$/.test(protocol)) {
    const rule = "only a list that is opened by its path may name files";
    throw new AudioError("unsupported", `the list names ${entry}, but ${rule}.`);
  }
  throw new AudioError("unsupported", `the list names ${entry}, which is no HTTP or HTTPS URL.`);
}

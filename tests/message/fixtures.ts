import { Buffer } from "node:buffer";
import { concat } from "../support/streams.ts";

export function prefix(length) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(length);
  return bytes;
}

/** The wire form of some payloads, made without the code under test. */
export const framed = (...payloads) =>
  concat(payloads.flatMap((bytes) => [prefix(bytes.length), bytes]));

/** What an async iterable gives, and the error that it ends with. */
export async function collect(iterable) {
  const items = [];
  try {
    for await (const item of iterable) items.push(item);
    return { items, error: undefined };
  } catch (error) {
    return { items, error };
  }
}

/** C strings in both directions. */

export function toCString(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(`${text}\0`);
}

/** UTF-16, for Windows, whose narrow strings are not UTF-8. */
export function toWideString(text: string): Uint16Array<ArrayBuffer> {
  return Uint16Array.from(`${text}\0`.split(""), (unit) => unit.charCodeAt(0));
}

export function fromWideString(pointer: Deno.PointerValue): string {
  if (pointer === null) return "";
  const view = new Deno.UnsafePointerView(pointer);
  let text = "";
  for (let unit; (unit = view.getUint16(2 * text.length)) !== 0;) text += String.fromCharCode(unit);
  return text;
}

function bytesAt(pointer: Deno.PointerObject, offset: number): Uint8Array {
  const view = new Deno.UnsafePointerView(pointer);
  const bytes: number[] = [];
  for (let byte; (byte = view.getUint8(offset + bytes.length)) !== 0;) bytes.push(byte);
  return Uint8Array.from(bytes);
}

/** Bytes that are not UTF-8 become U+FFFD: a device's name is not ours to refuse. */
export function fromCString(pointer: Deno.PointerValue): string {
  return pointer === null ? "" : new TextDecoder().decode(bytesAt(pointer, 0));
}

/** Strings laid end to end, up to an empty one. */
export function fromCStringList(pointer: Deno.PointerValue): string[] {
  const list: string[] = [];
  for (let offset = 0; pointer !== null;) {
    const bytes = bytesAt(pointer, offset);
    if (bytes.length === 0) break;
    list.push(new TextDecoder().decode(bytes));
    offset += bytes.length + 1;
  }
  return list;
}

/** Cover art as a FLAC picture block in base64, which is how Ogg holds it. */
import { bigEndian, bigEndianValue, joinBytes } from "../../io/bytes.ts";
import { PICTURE, type Tag } from "./tag_list.ts";
import { fromBase64, toBase64 } from "../../core/base64.ts";

export interface Picture {
  /** As ID3 numbers them. */
  readonly kind: number;
  readonly mimeType: string;
  readonly description: string;
  readonly data: Uint8Array;
}

export const FRONT_COVER = 3;

/** Width, height, depth and colours, which may be left at zero. */
const DIMENSION_BYTES = 16;

export function pictureTag({ kind, mimeType, description, data }: Picture): Tag {
  const sized = (bytes: Uint8Array) => [bigEndian(bytes.length, 4), bytes];
  const block = joinBytes([
    bigEndian(kind, 4),
    ...sized(joinBytes([mimeType])),
    ...sized(joinBytes([description])),
    new Uint8Array(DIMENSION_BYTES),
    ...sized(data),
  ]);
  return [PICTURE, toBase64(block)];
}

export function parsePicture(value: string): Picture | null {
  let block: Uint8Array;
  try {
    block = fromBase64(value);
  } catch {
    return null;
  }
  let offset = 0;
  const take = (count: number) => block.subarray(offset, offset += count);
  const sized = () => take(bigEndianValue(take(4)));
  const kind = bigEndianValue(take(4));
  const mimeType = new TextDecoder().decode(sized());
  const description = new TextDecoder().decode(sized());
  take(DIMENSION_BYTES);
  const data = sized();
  return offset <= block.length ? { kind, mimeType, description, data } : null;
}

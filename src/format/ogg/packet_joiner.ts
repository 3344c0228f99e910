import { joinBytes } from "../../io/bytes.ts";
import { CONTINUED, FULL_SEGMENT, type Page } from "./page.ts";

/** Cuts the pages of one stream into packets, and joins those that span pages. */
export class PacketJoiner {
  /** The start of a packet that goes on in the next page; `null` if that packet is lost. */
  #pieces: Uint8Array[] | null = null;
  #pieceBytes = 0;

  /** Bytes of the packet that is still open. */
  get heldBytes(): number {
    return this.#pieces?.length ? this.#pieceBytes : 0;
  }

  /** The packets that end on a page. `follows` tells that no page is missing before it. */
  split({ flags, segments, body }: Page, follows: boolean): Uint8Array[] {
    if (!follows || !(flags & CONTINUED)) this.#pieces = flags & CONTINUED ? null : [];
    const packets: Uint8Array[] = [];
    let start = 0;
    let end = 0;
    for (const size of segments) {
      end += size;
      if (size === FULL_SEGMENT) continue;
      const last = body.subarray(start, start = end);
      if (this.#pieces?.length) packets.push(joinBytes([...this.#pieces, last]));
      else if (this.#pieces) packets.push(last);
      if (this.#pieces?.length !== 0) this.#pieces = [];
    }
    if (start < end) {
      this.#pieceBytes = this.heldBytes + end - start;
      this.#pieces?.push(body.slice(start, end));
    }
    return packets;
  }

  /** Gives up the packet that is still open. */
  drop(): void {
    this.#pieces = null;
  }
}

/** Maps a seekable Ogg file and finds a frame in it, reading as little as will do. */
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { type ChainPlace, Link, type LinkOrigin, scaleOf } from "./link.ts";
import { mappingOf } from "./mappings.ts";
import { findHeader, FIRST, type PageHeader, readPage, takePage } from "./page.ts";

/** A link whose length is known. */
export interface MappedLink extends LinkOrigin {
  readonly endFrame: number;
  /** Of its first page. */
  readonly offset: number;
  /** Some of its pages in order, from the first with audio to the last. */
  readonly landmarks: readonly PageHeader[];
  /** Its own stream and those multiplexed beside it. */
  readonly serials: ReadonlySet<number>;
}

/** A search stops narrowing at this distance and reads on page by page. */
const NEAR_BYTES = 32 * 1024;
/** A remote file with quiet ends looks like a chain, and a larger one would take long to clear. */
const MAX_DOUBTED_BYTES = 8 * 1024 * 1024;

/**
 * The next page from `offset` that ends a packet of the link, or that is no part of the link.
 * A known serial number in its place is proof enough of a page, so its body is not read.
 */
async function probe(
  reader: ByteCursor,
  link: Pick<MappedLink, "serial" | "serials">,
  offset: number,
  limit: number,
): Promise<PageHeader | null> {
  reader.jump(offset);
  for (let page; (page = await findHeader(reader, limit));) {
    if (!link.serials.has(page.serial) || page.end > reader.source.size!) {
      if (await takePage(reader, page)) return page;
    } else if (page.serial === link.serial && page.granule >= 0) return page;
    else reader.jump(page.end);
  }
  return null;
}

/** Reads a link's headers and first audio. `null` if it has no audio that we can read. */
async function enterLink(reader: ByteCursor, place: ChainPlace) {
  const serials = new Set<number>();
  let link: Link | undefined;
  for (let page; (page = await readPage(reader));) {
    if (page.flags & FIRST) {
      if (link?.coding) break;
      serials.add(page.serial);
      const mapping = mappingOf(page, link?.mapping);
      if (!mapping) continue;
      link = new Link({ ...place, serial: page.serial, mapping }, () => {});
      link.push(page);
    } else if (!link) break;
    else if (page.serial === link.serial && link.push(page).length > 0) {
      const { segments: _, body: __, ...first } = page;
      return { link, serials, first };
    }
  }
  return null;
}

/** Whether far more bytes lie between two pages than their numbers and sizes account for. */
function hidesPages(low: PageHeader, high: PageHeader): boolean {
  const pageBytes = Math.max(low.end - low.offset, high.end - high.offset);
  return high.offset - low.offset > 1.75 * pageBytes * (high.sequence - low.sequence);
}

/**
 * Finds pages of a link up to near its end. Files joined by `cat` may share a serial number, and
 * then only a fall in the page numbers shows the joint: steps that double cannot leap over one.
 * Over a network each step is a round trip, so the first goes straight to the end, and is taken
 * back if the page there has too low a number.
 */
async function surveyLink(
  reader: ByteCursor,
  link: Pick<MappedLink, "serial" | "serials">,
  first: PageHeader,
  remote: boolean,
): Promise<PageHeader[]> {
  const size = reader.source.size!;
  const landmarks = [first];
  for (let low = first, high = size; high - low.end > 2 * NEAR_BYTES;) {
    const doubled = remote ? Infinity : 2 * low.offset - first.offset;
    const offset = high === size
      ? Math.max(low.end, Math.min(doubled, size - 2 * NEAR_BYTES))
      : Math.floor((low.end + high) / 2);
    const page = await probe(reader, link, offset, high);
    const belongs = page?.serial === link.serial && page.sequence > low.sequence &&
      page.granule >= low.granule;
    const doubtful = remote && size <= MAX_DOUBTED_BYTES && link.serials.size === 1;
    if (belongs && doubtful && hidesPages(low, page)) remote = false;
    else if (belongs) landmarks.push(low = page);
    else high = offset;
  }
  return landmarks;
}

/** Every link of the file from `offset` on, or `null` if one of them cannot be measured. */
export async function mapChain(
  reader: ByteCursor,
  offset: number,
  remote: boolean,
): Promise<MappedLink[] | null> {
  const size = reader.source.size!;
  const links: MappedLink[] = [];
  while (offset < size) {
    reader.jump(offset);
    const place = {
      startFrame: links.at(-1)?.endFrame ?? 0,
      chainRate: links[0]?.coding.setup.format.sampleRate,
    };
    const entered = await enterLink(reader, place);
    if (!entered) return null;
    const { link: { serial, firstGranule = 0 }, serials, first } = entered;
    const coding = entered.link.coding!;
    const landmarks = await surveyLink(reader, { serial, serials }, first, remote);
    let last = landmarks.at(-1)!;
    reader.jump(last.end);
    let page;
    while ((page = await readPage(reader)) && !(page.flags & FIRST)) {
      if (page.serial === serial && page.granule >= 0) last = page;
    }
    landmarks.push(last);
    const length = Math.max(0, last.granule - firstGranule - coding.preSkip);
    const endFrame = place.startFrame + Math.round(length * scaleOf(place, coding));
    links.push({ ...place, serial, coding, firstGranule, endFrame, offset, landmarks, serials });
    offset = page?.offset ?? size;
  }
  return links;
}

/**
 * A page shortly before `granule`, or `null` if even the first ends later. Never the link's last,
 * whose end trim counts from the page before it.
 */
export async function findPage(
  reader: ByteCursor,
  link: MappedLink,
  granule: number,
): Promise<PageHeader | null> {
  const last = link.landmarks.at(-1)!;
  granule = Math.min(granule, last.granule - 1);
  const index = link.landmarks.findLastIndex((page) => page.granule <= granule);
  if (index < 0) return null;
  let low = link.landmarks[index];
  let { offset: high, granule: highGranule } = link.landmarks[index + 1];
  for (let step = 1; high - low.end > NEAR_BYTES; step++) {
    // A guess from the bitrate lands close. Plain halving in between bounds the worst case.
    const share = step % 3 === 0 ? 0.5 : (granule - low.granule) / (highGranule - low.granule);
    const offset = low.end + Math.max(0, Math.floor(share * (high - low.end)) - NEAR_BYTES);
    const page = await probe(reader, link, offset, high);
    if (page?.serial === link.serial && page.granule <= granule) low = page;
    else {
      high = offset;
      highGranule = Math.max(granule + 1, page?.granule ?? highGranule);
    }
  }
  return low;
}

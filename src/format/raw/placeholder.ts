/** Room for the headers that a writer takes off its round number, and for rounding to a block. */
const SLACK_BYTES = 256;
const SLACK_NEAR_LIMIT_BYTES = 0x10000;

function isNearMultiple(size: number, unit: number, slack: number): boolean {
  const nearest = Math.round(size / unit) * unit;
  return nearest > 0 && Math.abs(size - nearest) <= slack;
}

/**
 * Whether a stated size looks like what programs write when they do not know it yet: a large number
 * that is round in binary or in decimal, such as 0xFFFFFFFF, 0x7FFFF000 or 2,000,000,000.
 */
export function isPlaceholder(size: number): boolean {
  return isNearMultiple(size, 2 ** 30, SLACK_NEAR_LIMIT_BYTES) ||
    isNearMultiple(size, 2 ** 24, SLACK_BYTES) || isNearMultiple(size, 10 ** 8, SLACK_BYTES);
}

/** Where audio ends that is said to have `stated` bytes. Infinity if it runs to the source's end. */
export function statedEnd(start: number, stated: number, size: number | null): number {
  // A round size may be true. A source with a size shows that, and a stream gets the benefit of
  // the doubt below the sizes that the writers of AIFF and AU use.
  const isTrue = size === null ? stated < 2 ** 30 : start + stated <= size;
  return isPlaceholder(stated) && !isTrue ? Infinity : start + stated;
}

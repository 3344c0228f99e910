/** Counts what this thread holds outside the garbage collector's reach, so tests can see a leak. */

let held = 0;

export function handleOpened(): void {
  held++;
}

export function handleClosed(): void {
  held--;
}

export function openHandles(): number {
  return held;
}

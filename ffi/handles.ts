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

const abandoned = new FinalizationRegistry<() => void>((release) => release());

/**
 * Counts a native object of `owner`, and gives the function that frees it, once. It is also freed
 * if the owner is garbage-collected, so `free` must not refer to the owner.
 */
export function holdHandle(owner: object, free: () => void): () => void {
  const release = () => {
    if (!isHeld) return;
    isHeld = false;
    abandoned.unregister(release);
    free();
    handleClosed();
  };
  let isHeld = true;
  handleOpened();
  abandoned.register(owner, release, release);
  return release;
}

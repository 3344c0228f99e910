/**
 * Windows ends a process by killing its threads wherever they are, and then has each library clean
 * up. One whose sound thread died in the middle of a period can crash or hang in that. So every
 * thread frees its devices first.
 */
import { EXIT_PHASE, sharedState, WINDOWS_PORTS } from "../../../ffi/shared_state.ts";
import { blockUntil, onExit } from "../exit.ts";

const UNGUARDED = 0, GUARDED = 1, EXITING = 2;

/** What frees each open port of this thread. */
const ports = new Set<() => void>();

/** Has the exit wait for a port until the result is called, and call `free` if on this thread. */
export function holdExit(free: () => void): () => void {
  ports.add(free);
  Atomics.add(sharedState(), WINDOWS_PORTS, 1);
  return () => {
    ports.delete(free);
    Atomics.sub(sharedState(), WINDOWS_PORTS, 1);
  };
}

/** A port on a Worker asks this in each turn, and frees itself. */
export function isExiting(): boolean {
  return Atomics.load(sharedState(), EXIT_PHASE) === EXITING;
}

function freeAll(): void {
  const cells = sharedState();
  Atomics.store(cells, EXIT_PHASE, EXITING);
  for (const free of ports) free();
  blockUntil(() => Atomics.load(cells, WINDOWS_PORTS) === 0);
}

function allowReopening(): void {
  Atomics.store(sharedState(), EXIT_PHASE, GUARDED);
}

/** Call it before opening a port or starting a Worker. Only the first thread to do so listens. */
export async function guardExit(): Promise<void> {
  const before = Atomics.compareExchange(sharedState(), EXIT_PHASE, UNGUARDED, GUARDED);
  if (before === UNGUARDED) await onExit(freeAll, allowReopening);
}

/** A handle with which one thread ends another's wait: an eventfd, or on Windows an event. */
import { libc, NONBLOCKING } from "./libc.ts";
import { SYSTEM } from "./library.ts";
import { closeHandle, createEvent, kernel32 } from "./win32.ts";

const rings = new BigUint64Array(1);

/** Gives `undefined` if the system has no handle to spare. */
export function openBell(): number | undefined {
  const bell = SYSTEM === "windows" ? createEvent() || -1 : libc().eventfd(0, NONBLOCKING);
  return bell < 0 ? undefined : bell;
}

export function ringBell(bell: number): void {
  if (SYSTEM === "windows") kernel32().SetEvent(BigInt(bell));
  else libc().eventfd_write(bell, 1n);
}

/** For after a wait that the bell has ended. An event has been reset by that wait already. */
export function silenceBell(bell: number): void {
  if (SYSTEM !== "windows") libc().eventfd_read(bell, rings);
}

export function closeBell(bell: number): void {
  if (SYSTEM === "windows") closeHandle(bell);
  else libc().close(bell);
}

/** The keys of `play`. */
import type { Player } from "../../mod.ts";
import { readKeys } from "./keyboard.ts";
import { tell } from "./terminal.ts";

/** In milliseconds. */
const JUMPS: Readonly<Record<string, number>> = {
  left: -5000,
  right: 5000,
  down: -60_000,
  up: 60_000,
};

function jump(player: Player, by: number): void {
  // Going forward in a station would mean silence for as long as the jump.
  if (!player.track?.seekable) return tell("this source cannot seek.");
  // A seek only fails once the player has stopped, which `drained` reports.
  player.seek(Math.max(0, player.position + by)).catch(() => {});
}

export function control(player: Player): Disposable {
  return readKeys((pressed) => {
    const key = pressed.toLowerCase();
    if (key === "q") player.close();
    else if (key === "n") player.skip();
    else if (key === " " && player.paused) player.resume();
    else if (key === " ") player.pause();
    else if (Object.hasOwn(JUMPS, key)) jump(player, JUMPS[key]);
  });
}

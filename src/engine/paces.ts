/** How much sound waits in a device's queue, for each kind of job. All are milliseconds. */
import { nativeEnv } from "../../ffi/libc.ts";
import type { Port } from "../host/provider.ts";
import { LATENCY_VARIABLE } from "../host/pulse/port.ts";
import type { Engine } from "./engine.ts";
import type { Pace } from "./feeder.ts";

/**
 * How late a timer may fire. A queue that a timer fills holds this much more, or each late timer
 * would be an underrun. A loop that blocks on its device is woken in time and needs none.
 */
const TIMER_MARGIN = 5;
/**
 * How far ahead sound goes to a queue that can be taken back, so that it plays on while the
 * caller's thread is blocked. With more, each change of volume would have too much to send anew.
 */
const LOOKAHEAD = 10_000;
/**
 * A mixer waits for a late source until its queue has fallen to this share of its depth. Not
 * waiting would put gaps into that source, and waiting until it is empty would starve the others.
 */
const MIXER_PATIENCE = 0.7;

/** What the user has told PulseAudio's clients to hold, to be rid of dropouts. */
function askedByUser(engine: Engine): number {
  return engine.provider.name === "pulse" && Number(nativeEnv(LATENCY_VARIABLE)) || 0;
}

/**
 * One period that the device takes next, and one that covers a turn that comes late. With only the
 * first, every late turn would be an underrun.
 */
function leastDepth(engine: Engine, period: number): number {
  return Math.max(2 * period + (engine.waiter ? 0 : TIMER_MARGIN), askedByUser(engine));
}

/** For a source that makes sound on demand, so that all that is queued is delay. */
export function renderPace(engine: Engine, period: number): Pace {
  const depth = leastDepth(engine, period);
  return { depth, lookahead: depth, guard: 0, reserve: 0, smooth: false };
}

/** For sound that was written ahead. `latency` is the caller's, or their mixer's. */
export function writtenPace(
  engine: Engine,
  period: number,
  port: Port,
  { latency, callback, mixed }: { latency: number; callback: boolean; mixed: boolean },
): Pace {
  // Callback mode promises prompt controls on every provider, also one that takes nothing back.
  const depth = callback && !engine.waiter
    ? Math.min(latency, leastDepth(engine, period))
    : latency;
  // A mix is not written ahead, since a track that starts later could not join what is queued.
  const looksAhead = !callback && !mixed && "capacityFrames" in port && "replace" in port;
  const lookahead = looksAhead ? LOOKAHEAD : depth;
  return {
    depth,
    lookahead,
    guard: mixed ? MIXER_PATIENCE * depth : 0,
    reserve: 0,
    smooth: callback,
  };
}

/** For a jitter buffer, which decides by itself how much to hand over. */
export function livePace(engine: Engine, period: number, reserve: number): Pace {
  // Concealment starts this long before the device runs dry, or it would itself come too late. A
  // blocking loop wakes on time, so it leaves three quarters of the reserve for the packet to
  // arrive in. A timer needs its margin, and sees the device only every half period.
  const guard = engine.waiter ? reserve / 4 : period / 2 + TIMER_MARGIN;
  const rest = Math.max(reserve - reserve / 4, askedByUser(engine));
  // Only a ceiling. It has room for a usual packet of 20 ms on top of the reserve and two periods,
  // so that a packet can be handed over whole when it arrives.
  const depth = guard + rest + 2 * period + 20;
  return { depth, lookahead: depth, guard, reserve: rest, smooth: false };
}

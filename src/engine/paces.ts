/** How much sound waits in a device's queue, for each kind of job. All are milliseconds. */
import { nativeEnv } from "../../ffi/libc.ts";
import type { Port } from "../host/provider.ts";
import { LATENCY_VARIABLE } from "../host/pulse/port.ts";
import type { Engine } from "./engine.ts";
import type { Pace } from "./feeder.ts";

/** What a timer may be late by. A loop that blocks on its device has no need of it. */
const TIMER_MARGIN = 5;
/** With more, each change of volume would have too much to send anew. */
const LOOKAHEAD = 10_000;
/** The share of its depth down to which a mixer waits for a source that is late. */
const MIXER_PATIENCE = 0.7;

/** What the user has told PulseAudio's clients to hold, to be rid of dropouts. */
function askedByUser(engine: Engine): number {
  return engine.provider.name === "pulse" && Number(nativeEnv(LATENCY_VARIABLE)) || 0;
}

/** One period that the device takes next, and one that covers a turn that comes late. */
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
  const guard = engine.waiter ? reserve / 4 : period / 2 + TIMER_MARGIN;
  const rest = Math.max(reserve - reserve / 4, askedByUser(engine));
  const depth = guard + rest + 2 * period + 20;
  return { depth, lookahead: depth, guard, reserve: rest, smooth: false };
}

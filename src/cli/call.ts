/** `call`. */
import type { CallStats } from "../live/mod.ts";
import { call } from "../live/call.ts";
import type { Arguments } from "./arguments.ts";
import { Deadline } from "./deadline.ts";
import { describe } from "./receive_job.ts";
import { callbackSettings, connectionSettings, encodingSettings } from "./rtp_settings.ts";
import { conversationSettings } from "./settings.ts";
import { printJson, tell, watchProgress } from "./terminal.ts";

function describeCall(stats: CallStats): string {
  if (stats.peer === null) return "waiting for a caller";
  if (stats.received === 0) return `calling ${stats.peer}`;
  const roundTrip = stats.roundTripTime?.toFixed(0);
  return `${roundTrip ? `round trip ${roundTrip} ms  ` : ""}${describe(stats)}`;
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const [url] = args.operands;
  const duration = args.milliseconds("duration") ?? Infinity;
  await using session = await call(url, {
    ...await connectionSettings(args, url),
    ...encodingSettings(args),
    ...callbackSettings,
    ...await conversationSettings(args),
    listen: args.has("listen"),
    signal,
  });
  if (args.has("listen")) tell(`waiting for a caller on port ${session.port}.`);
  session.connected.then(() => tell("connected."), () => {});
  using deadline = new Deadline(duration, signal);
  using _progress = watchProgress(() => describeCall(session.stats));
  try {
    const hungUp = await deadline.race(session.finished.then(() => true));
    if (hungUp) tell("the other side has hung up.");
  } finally {
    await session.close();
    const { peer, received } = session.stats;
    if (peer !== null && received === 0) tell(`warning: no sound came from ${peer}.`);
    if (args.has("json")) printJson(session.stats);
  }
}

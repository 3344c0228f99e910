/** `receive`. */
import type { RtpStats } from "../live/mod.ts";
import { receiveRtp } from "../live/receive_rtp.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { usesServer } from "./connections.ts";
import { Deadline } from "./deadline.ts";
import { receiveConnection } from "./receive_connection.ts";
import { describe, type Job, save } from "./receive_job.ts";
import { callbackSettings, connectionSettings, isRtp, parseStreamUrl } from "./rtp_settings.ts";
import { deviceSettings, writeSettings } from "./settings.ts";
import { printJson, tell, watchProgress } from "./terminal.ts";
import { OUTPUT_FLAGS, RAW_FLAGS, RTP_FLAGS } from "./usage.ts";

function warnOfLoss({ received, ignored, lost }: RtpStats, recording: boolean): void {
  if (recording && lost > 0) tell(`warning: ${lost} packets were lost.`);
  if (received > 0 || ignored === 0) return;
  tell(
    `warning: ${ignored} datagrams came, but no Opus or G.711 stream. If they are SRTP, use srtp://.`,
  );
}

async function receiveDatagrams({ url, args, out, deadline }: Job): Promise<void> {
  args.refuse(RAW_FLAGS, "only applies to tcp:// and ws://");
  const options = {
    ...await connectionSettings(args, url.href),
    ...callbackSettings,
    latency: args.number("latency"),
    minDelay: args.number("min-delay"),
    lowDelay: args.has("low-delay"),
  };
  const recording = out && await receiveRtp(url, { ...options, channels: 2, output: "mix" });
  await using receiver = recording ??
    await receiveRtp(url, { ...options, ...await deviceSettings(args) });
  using _progress = watchProgress(() => describe(receiver.stats));
  // The `close` below reports a failure.
  deadline.reached.then(() => receiver.close()).catch(() => {});
  try {
    if (!recording) await receiver.finished;
    else await save(out, recording.format, deadline.limit(recording.readable, recording.format));
  } finally {
    await receiver.close();
    warnOfLoss(receiver.stats, recording !== undefined);
    if (args.has("json")) printJson(receiver.stats);
  }
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const url = parseStreamUrl(args.operands[0], ["tcp", "ws", "rtp", "srtp", "http", "https"]);
  if (!isRtp(url)) args.refuse(RTP_FLAGS, "only applies to rtp:// and srtp://");
  const path = args.text("out");
  if (path === undefined) args.refuse(OUTPUT_FLAGS, "needs --out");
  else args.refuse(["device", "provider", "live", "min-delay"], "does not go with --out");
  if (path === "-" && args.has("json")) {
    throw new UsageError("--json and --out - both need stdout.");
  }
  const out = path === undefined ? undefined : writeSettings(args, path);
  using deadline = new Deadline(args.milliseconds("duration") ?? Infinity, signal);
  const job = { url, args, out, deadline };
  if (usesServer(url, args)) await (await import("./media_server.ts")).receiveFromServer(job);
  else await (isRtp(url) ? receiveDatagrams : receiveConnection)(job);
}

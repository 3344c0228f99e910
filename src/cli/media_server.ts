/** `send` by WHIP and `receive` by WHEP. */
import type { AudioFile } from "../../mod.ts";
// The entry point would have every command download the native library.
import { receiveWhep } from "../webrtc/receive_whep.ts";
import { sendWhip } from "../webrtc/send_whip.ts";
import type { Arguments } from "./arguments.ts";
import { Deadline } from "./deadline.ts";
import { readSecret } from "./key.ts";
import { describe, type Job, save } from "./receive_job.ts";
import { deviceSettings, opusSettings, voiceSettings, warnUnused } from "./settings.ts";
import { clockTime, printJson, tell, watchProgress } from "./terminal.ts";
import { RTP_SEND_FLAGS } from "./usage.ts";

export async function publish(
  url: URL,
  args: Arguments,
  openFile: () => Promise<AudioFile>,
  signal: AbortSignal,
): Promise<void> {
  args.refuse([...RTP_SEND_FLAGS, "sdp"], "only applies to rtp:// and srtp://");
  warnUnused(args, "latency", "on WHIP");
  const options = {
    ...opusSettings(args),
    ...await deviceSettings(args),
    ...voiceSettings(args),
    token: await readSecret(args, "token-file"),
    lowDelay: args.has("low-delay"),
    signal,
  };
  await using file = args.operands[0] === "mic" ? null : await openFile();
  await using session = await sendWhip(url, file ?? "mic", options);
  using _progress = watchProgress(() =>
    `${clockTime(session.stats.duration)}  ${session.stats.sent} packets`
  );
  await session.finished;
}

export async function receiveFromServer({ url, args, out, deadline: given }: Job): Promise<void> {
  // Once it is connected, Ctrl+C is an end in good order and no failure.
  const connecting = new AbortController();
  let connected = false;
  given.interrupt.addEventListener("abort", () => connected || connecting.abort());
  const options = {
    token: await readSecret(args, "token-file"),
    latency: args.number("latency"),
    minDelay: args.number("min-delay"),
    lowDelay: args.has("low-delay"),
    signal: connecting.signal,
  };
  const recording = out && await receiveWhep(url, { ...options, output: "mix" });
  await using session = recording ??
    await receiveWhep(url, { ...options, ...await deviceSettings(args) });
  connected = true;
  // The time that it took to connect is no part of --duration.
  using deadline = new Deadline(args.milliseconds("duration") ?? Infinity, given.interrupt);
  using _progress = watchProgress(() => describe(session.stats));
  deadline.reached.then(session.close);
  try {
    if (!recording) await session.finished;
    else await save(out, recording.format, deadline.limit(recording.readable, recording.format));
  } finally {
    await session.close();
    const { lost } = session.stats;
    if (recording && lost > 0) tell(`warning: ${lost} packets were lost.`);
    if (args.has("json")) printJson(session.stats);
  }
}

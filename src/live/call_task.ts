/** A call's task: microphone and speaker on one engine, over one socket. */
import { loadOpus } from "../codec/opus/backend.ts";
import { Microphone } from "../engine/microphone.ts";
import { type TaskStart, withStack } from "../engine/task.ts";
import type { KeyPress } from "../rtp/key_presses.ts";
import { RtpSource } from "../rtp/rtp_source.ts";
import type { VoiceOptions } from "../voice/options.ts";
import type { CallStats } from "./call.ts";
import { CallLine, type LineSpec } from "./call_line.ts";
import type { KeyRequest, KeysPressed } from "./key_presses.ts";
import { captureLive, type LiveDevice, playLive } from "./live_device.ts";
import type { Notice } from "./notices.ts";
import { type Reporting, reportStats } from "./session.ts";

export const url: string = import.meta.url;

export interface CallInit extends LineSpec, Reporting<CallStats> {
  readonly input: LiveDevice;
  readonly output: LiveDevice;
  readonly voice: VoiceOptions;
  readonly latency: number;
  readonly minDelay: number;
}

type CallMessage = KeysPressed | Notice | { readonly connected: true };

/** `ready` is the local port. */
export const start: TaskStart<CallInit, number, KeyRequest, CallMessage> = withStack(
  async (init, context, stack) => {
    const { input, output, voice, latency, minDelay } = init;
    const backend = await loadOpus();
    // Before the speaker takes real-time priority, which so long a stretch of work would lose.
    await Microphone.prepare(voice);
    const onKeyPress = (key: KeyPress) => context.send({ key });
    const source = stack.use(
      new RtpSource(backend, output.request.format, latency, { minDelay, onKeyPress }),
    );
    // The last statistics are taken once the socket has sent all.
    const lastOfAll = stack.use(new DisposableStack());
    // What came while a slow device opens would be played late, so the port is opened last.
    let line: CallLine | undefined = undefined;
    const speaker = await playLive(context, source, output);
    stack.defer(() => speaker.close());
    const microphone = await captureLive(context, input, voice, (pcm) => line?.say(pcm));
    stack.defer(() => microphone.close());
    const opened = line = stack.use(await CallLine.open(context, init, backend, source));
    const { report } = lastOfAll.use(reportStats(context.engine, init, () => opened.stats));
    opened.onConnected = () => {
      // Whoever awaits this looks at `stats.peer` next.
      report();
      context.send({ connected: true });
    };

    const resources = stack.move();
    return {
      ready: opened.port,
      receive: (request) => opened.takeKeyRequest(request),
      stop: () => resources.disposeAsync(),
    };
  },
);

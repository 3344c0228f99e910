/** The task of a session that joins the devices. Its datagrams come and go as messages. */
import { loadOpus } from "../codec/opus/backend.ts";
import { ignore } from "../core/abort.ts";
import { type TaskStart, withStack } from "../engine/task.ts";
import { captureLive, type LiveDevice, playLive } from "../live/live_device.ts";
import { type Reporting, reportStats } from "../live/session.ts";
import { silence } from "../pcm/silence.ts";
import { RtpSource } from "../rtp/rtp_source.ts";
import type { VoiceOptions } from "../voice/options.ts";
import { Leg, type LegSpec, POLL_MS, SPEAKERS, type WebRtcStats } from "./leg.ts";

export const url: string = import.meta.url;

export interface DeviceInit extends LegSpec {
  readonly speaker?: {
    readonly device: LiveDevice;
    readonly latency: number;
    readonly minDelay: number;
  };
  /** There exactly if `stream` is. */
  readonly microphone?: { readonly device: LiveDevice; readonly voice: VoiceOptions };
}

/**
 * Milliseconds between the packets of silence that stand in until the microphone gives sound. A
 * headset may take two seconds for that, after which MediaMTX has dropped a silent publisher.
 */
const STAND_IN_MS = 100;

export const start: TaskStart<DeviceInit & Reporting<WebRtcStats>, null, Uint8Array, Uint8Array> =
  withStack(async (init, context, stack) => {
    const { speaker, microphone } = init;
    const { engine } = context;
    const { clock } = engine;
    const backend = await loadOpus();
    const source = speaker && stack.use(
      new RtpSource(backend, speaker.device.request.format, speaker.latency, {
        ...SPEAKERS,
        minDelay: speaker.minDelay,
      }),
    );
    const transmit = (datagram: Uint8Array) => context.send(datagram.slice());
    const leg = stack.use(new Leg(backend, init, source, transmit, clock.now()));
    stack.use(reportStats(engine, init, () => leg.stats));
    stack.defer(engine.every(POLL_MS, () => leg.poll(clock.now())));

    let stopStandIn = ignore;
    if (microphone) {
      const { format } = microphone.device.request;
      const quiet = silence(format, STAND_IN_MS * format.sampleRate / 1000);
      stack.defer(stopStandIn = engine.every(STAND_IN_MS, () => leg.say(quiet, clock.now())));
    }
    if (source) stack.adopt(await playLive(context, source, speaker.device), (s) => s.close());
    if (microphone) {
      const take = (pcm: Uint8Array) => {
        stopStandIn();
        stopStandIn = ignore;
        leg.say(pcm, clock.now());
      };
      const { device, voice } = microphone;
      stack.adopt(await captureLive(context, device, voice, take), (input) => input.close());
    }

    const resources = stack.move();
    return {
      ready: null,
      receive: (datagram) => leg.receive(datagram, clock.now()),
      stop: () => resources.disposeAsync(),
    };
  });

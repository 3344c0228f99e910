/** The task of a session that joins the devices. Its datagrams come and go as messages. */
import { loadOpus } from "../codec/opus/backend.ts";
import { ignore } from "../core/abort.ts";
import type { Engine } from "../engine/engine.ts";
import { Microphone } from "../engine/microphone.ts";
import { type TaskStart, withStack } from "../engine/task.ts";
import { captureLive, type LiveDevice, playLive } from "../live/live_device.ts";
import { type Reporting, reportStats } from "../live/session.ts";
import type { AudioFormat } from "../pcm/format.ts";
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

const STAND_IN_MS = 20;

/**
 * Sends silence in real time, until the result is called. A headset may take two seconds to give
 * its first sound, after which MediaMTX has dropped a publisher that sends nothing.
 */
function standIn(engine: Engine, leg: Leg, format: AudioFormat): () => void {
  const quiet = silence(format, STAND_IN_MS * format.sampleRate / 1000);
  let due = engine.clock.now() + STAND_IN_MS;
  return engine.add("output", {
    turn(now) {
      for (; due <= now; due += STAND_IN_MS) leg.say(quiet, due);
      return due - now;
    },
  });
}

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

    const onlySends = microphone && !speaker;
    let stopStandIn = onlySends ? standIn(engine, leg, microphone.device.request.format) : ignore;
    stack.defer(stopStandIn);
    // Until it is ready, a task on the caller's thread gets no turn by itself.
    engine.wake();
    // This is too much work to do at the real-time priority that the speaker takes.
    if (microphone) await Microphone.prepare(microphone.voice);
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

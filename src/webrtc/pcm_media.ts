/** A session's sound as PCM, on the caller's thread. */
import { loadOpus } from "../codec/opus/backend.ts";
import { nearestCodecFormat } from "../codec/opus/format.ts";
import { ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import type { AudioInput } from "../device/input.ts";
import { openInput } from "../device/open_input.ts";
import { openOutput } from "../device/open_output.ts";
import type { AudioOutput } from "../device/output_types.ts";
import { repeat } from "../host/clock.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { RtpSource } from "../rtp/rtp_source.ts";
import { BEAT_MS, sharedBeat as clock } from "./beat.ts";
import { Leg, type LegSpec, POLL_MS, SPEAKERS } from "./leg.ts";
import { Line } from "./line.ts";
import type { Peer } from "./peer.ts";
import type { Media } from "./session.ts";

/** What the codec works in for PCM of `format`, so that most need no resampling. */
export function codecFormat(format: AudioFormat): AudioFormat {
  const channels = Math.min(2, format.channels);
  const { sampleRate } = nearestCodecFormat({ ...format, channels: 1, layout: ["FC"] });
  return decodeFormat({ sampleRate, channels });
}

export interface PcmSpec extends LegSpec {
  /** Of what the caller writes. */
  readonly outputFormat: AudioFormat;
  readonly input?: {
    readonly format: AudioFormat;
    readonly latency: number;
    readonly minDelay: number;
    readonly maxDelay: number | undefined;
  };
}

export interface PcmMedia extends Media {
  readonly input: AudioInput | undefined;
  readonly output: AudioOutput;
}

export async function openPcm(peer: Peer, spec: PcmSpec): Promise<PcmMedia> {
  const { input: heard, outputFormat, stream } = spec;
  const backend = await loadOpus();
  const stack = new AsyncDisposableStack();
  try {
    const source = heard && stack.use(
      new RtpSource(backend, codecFormat(heard.format), heard.latency, {
        ...SPEAKERS,
        minDelay: heard.minDelay,
      }),
    );
    const leg = stack.use(new Leg(backend, spec, source, (d) => peer.send(d), clock.now()));
    const period = (stream?.settings.frameDuration ?? Infinity) <= BEAT_MS ? BEAT_MS : 2 * BEAT_MS;
    const take = (pcm: Uint8Array, now: number) => leg.say(pcm, now);
    const sink = { format: codecFormat(outputFormat), period, take };
    const provider = new Line(clock, { source, sink });

    const ending = new AbortController();
    const { signal } = ending;
    const output = await openOutput({ provider, format: outputFormat, mode: "callback", signal });
    stack.defer(() => {
      ending.abort(new AudioError("closed", "the session has ended."));
      return output.close().catch(ignore);
    });
    const input = heard &&
      stack.use(await openInput({ provider, format: heard.format, maxDelay: heard.maxDelay }));
    stack.defer(() => provider.stop());

    const failed = Promise.withResolvers<void>();
    const resources = stack.move();
    peer.onDatagram = (datagram) => leg.receive(datagram, clock.now());
    resources.defer(() => void (peer.onDatagram = ignore));
    peer.connected.then(() => {
      if (resources.disposed) return;
      provider.start(failed.reject);
      resources.defer(repeat(clock, () => leg.poll(clock.now()), POLL_MS, true));
    }, ignore);
    let last: PcmMedia["stats"] | undefined;
    return {
      input,
      output,
      get stats() {
        return last ?? leg.stats;
      },
      finished: failed.promise,
      close() {
        last = leg.stats;
        return resources.disposeAsync();
      },
    };
  } finally {
    await stack.disposeAsync();
  }
}

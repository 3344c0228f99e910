/** A session's sound as a recording, which is never stretched or hurried. */
import { loadOpus } from "../codec/opus/backend.ts";
import { ignore } from "../core/abort.ts";
import { repeat } from "../host/clock.ts";
import { Recordings } from "../live/recordings.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { RtpRecorder } from "../rtp/record/rtp_recorder.ts";
import { BEAT_MS, sharedBeat as clock } from "./beat.ts";
import { Leg, SPEAKERS } from "./leg.ts";
import type { Peer } from "./peer.ts";
import type { Media } from "./session.ts";

export interface RecordedMedia extends Media {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
}

/** Cancelling `readable` ends it. */
export async function openRecording(peer: Peer, format: AudioFormat): Promise<RecordedMedia> {
  const backend = await loadOpus();
  const ended = Promise.withResolvers<void>();
  const recordings = new Recordings();
  const outlet = recordings.add(() => Promise.resolve(ended.resolve()));
  const recorder = new RtpRecorder(backend, format, SPEAKERS, {
    write: (samples) => outlet.write(new Uint8Array(samples.slice().buffer)),
    end: ignore,
  });
  const leg = new Leg(backend, peer, recorder, (datagram) => peer.send(datagram), clock.now());
  peer.onDatagram = (datagram) => leg.receive(datagram, clock.now());
  const advance = () => {
    recorder.advance(clock.now());
    leg.poll(clock.now());
    const overflow = recordings.overflow();
    if (overflow) ended.reject(overflow);
  };
  const stop = repeat(clock, advance, BEAT_MS, true);
  return {
    readable: outlet.readable,
    get stats() {
      return leg.stats;
    },
    finished: ended.promise,
    close(failure) {
      stop();
      peer.onDatagram = ignore;
      recorder.finish(clock.now());
      return Promise.resolve(recordings.end(failure));
    },
  };
}

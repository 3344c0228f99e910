/** A session's sound on the microphone and the speaker, which an engine on a Worker serves. */
import { ignore } from "../core/abort.ts";
import type { AudioProvider } from "../host/provider.ts";
import { startSession } from "../live/session.ts";
import * as deviceTask from "./device_task.ts";
import type { Peer } from "./peer.ts";
import type { Media } from "./session.ts";

export interface DeviceSpec extends Omit<deviceTask.DeviceInit, "ssrc" | "cname"> {
  readonly provider: AudioProvider;
  readonly realtime: boolean | undefined;
}

/** Waits for the connection first, so that an offer alone opens no microphone. */
export async function openDevices(peer: Peer, spec: DeviceSpec): Promise<Media> {
  const { provider, realtime, ...init } = spec;
  await peer.connected;
  const { ssrc, cname } = peer;
  const onMessage = (datagram: Uint8Array) => void peer.send(datagram);
  const task = await startSession(deviceTask, { ...init, ssrc, cname }, {
    provider,
    realtime,
    onMessage,
  });
  peer.onDatagram = task.send;
  return {
    get stats() {
      return task.stats;
    },
    finished: task.finished,
    close() {
      peer.onDatagram = ignore;
      return task.close();
    },
  };
}

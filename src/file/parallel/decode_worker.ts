/** All that the second thread runs. */
import type { Run } from "./run_cutter.ts";
import { type DecodedRun, type Job, RunDecoder } from "./run_decoder.ts";

export const url: string = import.meta.url;

/** `null` asks it to free its decoder and end. */
export type ToWorker = { job: Job; run: Run; buffer: ArrayBuffer } | null;
/** `null` says that it failed. */
export type FromWorker = "ready" | DecodedRun | null;

interface Scope {
  onmessage: (event: MessageEvent<ToWorker>) => void;
  postMessage(message: FromWorker, transfer?: ArrayBuffer[]): void;
  close(): void;
}

export function serve(scope: Scope): void {
  let decoder: RunDecoder | undefined;
  const take = async (message: ToWorker) => {
    if (!message) {
      decoder?.close();
      return scope.close();
    }
    decoder ??= new RunDecoder(message.job);
    const decoded = await decoder.decode(message.run, message.buffer);
    scope.postMessage(decoded, [decoded.bytes.buffer]);
  };
  let turn = Promise.resolve();
  scope.onmessage = ({ data }) => {
    turn = turn.then(() => take(data)).catch(() => scope.postMessage(null));
  };
  scope.postMessage("ready");
}

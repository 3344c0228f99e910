/** All that a task's Worker runs, and how an error comes back from it. */
import type { MessagePort } from "node:worker_threads";
import { joinSharedState, type SharedState } from "../../ffi/shared_state.ts";
import { AudioError, type AudioErrorCode, messageOf } from "../core/errors.ts";
import { HOSTS } from "../host/all_hosts.ts";
import { Inbox, type MailboxEnd } from "../thread/mailbox.ts";
import { raisePriority } from "../thread/priority.ts";
import { startWatchdog } from "../thread/watchdog.ts";
import { type RoomKey, roomOf } from "./echo/room.ts";
import { runTask, type TaskStart, type ToOwner, type ToTask } from "./task.ts";

export const url: string = import.meta.url;

export interface WorkerData {
  readonly init: unknown;
  readonly provider: string | undefined;
  readonly realtime: boolean;
  /** The way to the watchdog, on a system that has one. */
  readonly watcher: MessagePort | undefined;
  readonly shared: SharedState;
  readonly room: RoomKey;
  readonly mailbox: MailboxEnd;
}

export interface PackedError {
  readonly code?: AudioErrorCode;
  readonly message: string;
  readonly cause?: Error;
}

/** An error whose own cause cannot be cloned would never arrive. */
function cloneable(error: unknown): Error | undefined {
  if (!(error instanceof Error) || error instanceof DOMException) return undefined;
  try {
    return structuredClone(error) && error;
  } catch {
    return undefined;
  }
}

export function pack(error: unknown): PackedError {
  const ours = error instanceof AudioError;
  return {
    code: ours ? error.code : undefined,
    message: messageOf(error),
    cause: cloneable(ours ? error.cause : error),
  };
}

export function unpack({ code, message, cause }: PackedError): Error {
  return code ? new AudioError(code, message, { cause }) : cause ?? new Error(message);
}

interface Threads {
  readonly parentPort: MessagePort;
  readonly workerData: WorkerData;
  receiveMessageOnPort(port: MessagePort): { message: ToTask<unknown> } | undefined;
}

export function serve(
  start: TaskStart<unknown, unknown, unknown, unknown>,
  { parentPort, workerData, receiveMessageOnPort }: Threads,
  process: { on(event: string, listener: (error: unknown) => void): void },
): void {
  const { init, provider, realtime, watcher, shared, room, mailbox } = workerData;
  joinSharedState(shared);
  roomOf().join(room);
  const post = (message: ToOwner<unknown, unknown>) => {
    const failed = "finished" in message && message.finished !== undefined;
    parentPort.postMessage(failed ? { finished: pack(message.finished) } : message);
  };
  const prioritize = async () =>
    realtime ? await startWatchdog(raisePriority(), watcher) : undefined;
  const inbox = new Inbox(mailbox, receiveMessageOnPort);
  const chosen = HOSTS.find(({ name }) => name === provider);
  const { engine } = runTask(start, init, chosen, post, { inbox, prioritize });
  parentPort.on("message", () => engine.wake());
  // A Worker that died with a device open would leave SDL calling into nothing.
  process.on("uncaughtException", engine.fail);
  process.on("unhandledRejection", engine.fail);
}

/**
 * Messages for a Worker that may be blocked, and so cannot be reached through its event loop. They
 * wait in a port that it polls, and a bell ends its sleep.
 */
import type { MessagePort } from "node:worker_threads";
import { closeBell, openBell, ringBell, silenceBell } from "../../ffi/bell.ts";

/** The shared cells: counts of messages, and whether the Worker listens for the native bell. */
const POSTED = 0, HANDLED = 1, BLOCKING = 2;

/** What the Worker needs to make its `Inbox`. The port must be transferred. */
export interface MailboxEnd {
  readonly port: MessagePort;
  readonly cells: Int32Array;
  /** A handle that can be read once the bell has rung, for a Worker that blocks. */
  readonly bell: number | undefined;
}

export class Outbox<Message> {
  readonly end: MailboxEnd;
  readonly #port: MessagePort;
  readonly #wakeEventLoop: () => void;
  #open = true;

  constructor(
    channel: { port1: MessagePort; port2: MessagePort },
    blocks: boolean,
    wakeEventLoop: () => void,
  ) {
    const cells = new Int32Array(new SharedArrayBuffer(12));
    this.end = { port: channel.port2, cells, bell: blocks ? openBell() : undefined };
    this.#port = channel.port1;
    this.#wakeEventLoop = wakeEventLoop;
  }

  post(message: Message): void {
    if (!this.#open) return;
    this.#port.postMessage(message);
    Atomics.add(this.end.cells, POSTED, 1);
    this.ring();
  }

  /** Has the Worker take a turn. */
  ring(): void {
    const { cells, bell } = this.end;
    if (!this.#open) return;
    if (Atomics.load(cells, BLOCKING) === 1) ringBell(bell!);
    else this.#wakeEventLoop();
  }

  /** Blocks until the Worker has handled all that was posted, and tells whether it has. */
  awaitHandled(timeout: number): boolean {
    const { cells } = this.end;
    for (const end = performance.now() + timeout;;) {
      const handled = Atomics.load(cells, HANDLED);
      if (handled === Atomics.load(cells, POSTED)) return true;
      if (!this.#open || performance.now() >= end) return false;
      Atomics.wait(cells, HANDLED, handled, end - performance.now());
    }
  }

  /** Only once the Worker has stopped watching the bell. */
  close(): void {
    this.#open = false;
    this.#port.close();
    if (this.end.bell !== undefined) closeBell(this.end.bell);
  }
}

export class Inbox<Message> {
  readonly bell: number | undefined;
  readonly #end: MailboxEnd;
  readonly #poll: (port: MessagePort) => { message: Message } | undefined;

  /** `poll` is Node's `receiveMessageOnPort`. */
  constructor(end: MailboxEnd, poll: (port: MessagePort) => { message: Message } | undefined) {
    this.bell = end.bell;
    this.#end = end;
    this.#poll = poll;
  }

  /** A ring may have gone the other way, so look for news once more after each change. */
  set blocking(blocking: boolean) {
    Atomics.store(this.#end.cells, BLOCKING, blocking ? 1 : 0);
  }

  silenceBell(): void {
    silenceBell(this.bell!);
  }

  deliver(receive: (message: Message) => void): void {
    const { cells, port } = this.#end;
    // Only as many as there are now, so that a flood of messages cannot hold up the sound.
    for (const posted = Atomics.load(cells, POSTED); cells[HANDLED] !== posted;) {
      const received = this.#poll(port);
      if (!received) return;
      receive(received.message);
      Atomics.add(cells, HANDLED, 1);
      Atomics.notify(cells, HANDLED);
    }
  }
}

/** libpulse's own loop, run by hand on the thread that uses it, so that no sound crosses a thread. */
import { IO_EVENT_INPUT, loadPulse, MAINLOOP_API, type Pulse } from "../../../ffi/pulse.ts";
import type { Waiter } from "../host.ts";

/** In milliseconds: how long a server that takes no more of a large write is waited for. */
const SEND_PATIENCE = 5;
/** In milliseconds. A local server answers within this, and a timer would take longer to start. */
const PROMPT_ANSWER = 15;
const POLL_INTERVAL = 4;
/** In milliseconds. An idle server may take two seconds to move. One that takes longer is given up. */
const TIMEOUT = 3000;

/** All of a thread's connections share one, so that one wait serves a speaker and a microphone. */
let shared: Loop | undefined;

interface Loop {
  readonly handle: Deno.PointerValue;
  readonly contexts: Deno.PointerValue[];
  users: number;
  /** Whether a stream or a watched handle has had news since the wait began. */
  hasNews: boolean;
  /** Whether a watched handle can be read. It stays so until the engine's next turn reads it. */
  watchFired: boolean;
}

export class Mainloop implements Waiter {
  readonly pulse: Pulse = loadPulse().symbols;
  readonly #loop = shared ??= {
    handle: this.pulse.pa_mainloop_new(),
    users: 0,
    contexts: [],
    hasNews: false,
    watchFired: false,
  };

  constructor() {
    this.#loop.users++;
  }

  get api(): Deno.PointerObject {
    return this.pulse.pa_mainloop_get_api(this.#loop.handle)!;
  }

  /** The connections whose writes `wait` sends. */
  get contexts(): Deno.PointerValue[] {
    return this.#loop.contexts;
  }

  wait(timeout: number): void {
    const loop = this.#loop;
    loop.watchFired = false;
    if (timeout > 0) {
      // Many passes only send, or read half of a message, and a turn after those would be wasted.
      const end = performance.now() + timeout;
      loop.hasNews = false;
      while (this.#pass(timeout) > 0 && !loop.hasNews && (timeout = end - performance.now()) > 0);
    } else {
      // A caller that does not block may not be back for long, so nothing is left half done.
      while (this.#pass(this.#sending ? SEND_PATIENCE : 0) > 0 && !loop.watchFired);
    }
  }

  /** For libpulse to call during a wait, which then ends. The caller closes it. */
  callback(notify: () => void): Pick<Deno.UnsafeCallback, "pointer" | "close"> {
    return new Deno.UnsafeCallback({ parameters: [], result: "void" }, () => {
      this.#loop.hasNews = true;
      notify();
    });
  }

  watch(handle: number, ready: () => void): () => void {
    const { api } = this;
    const member = (offset: number) => new Deno.UnsafePointerView(api).getPointer(offset)! as never;
    const callback = this.callback(() => {
      this.#loop.watchFired = true;
      ready();
    });
    const event = new Deno.UnsafeFnPointer(member(MAINLOOP_API.ioNew), {
      parameters: ["pointer", "i32", "i32", "function", "pointer"],
      result: "pointer",
    }).call(api, handle, IO_EVENT_INPUT, callback.pointer, null);
    return () => {
      const free = { parameters: ["pointer"], result: "void" } as const;
      new Deno.UnsafeFnPointer(member(MAINLOOP_API.ioFree), free).call(event);
      callback.close();
    };
  }

  /** Runs the loop until `done`, and tells whether that came in time. */
  async until(done: () => boolean, blockFor = PROMPT_ANSWER): Promise<boolean> {
    const start = performance.now();
    for (this.wait(0); !done(); this.wait(0)) {
      const waited = performance.now() - start;
      if (waited > TIMEOUT) return false;
      if (waited < blockFor) this.#pass(1);
      else await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL));
    }
    return true;
  }

  [Symbol.dispose](): void {
    if (--this.#loop.users > 0) return;
    this.pulse.pa_mainloop_free(this.#loop.handle);
    shared = undefined;
  }

  get #sending(): boolean {
    const { contexts } = this.#loop;
    for (let i = 0; i < contexts.length; i++) {
      if (this.pulse.pa_context_is_pending(contexts[i]) > 0) return true;
    }
    return false;
  }

  /** Returns how many events it served. */
  #pass(timeout: number): number {
    const { pulse } = this;
    const { handle } = this.#loop;
    pulse.pa_mainloop_prepare(handle, Math.ceil(timeout * 1000));
    pulse.pa_mainloop_poll(handle);
    return pulse.pa_mainloop_dispatch(handle);
  }
}

/** The second thread, as its owner sees it. It only saves time, so none of its faults is an error. */
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { type FromWorker, type ToWorker, url } from "./decode_worker.ts";
import type { Run } from "./run_cutter.ts";
import type { DecodedRun, Job } from "./run_decoder.ts";

/** One to work on and one that waits, so that it never idles while its owner is busy. */
const MAX_RUNS = 2;

/** A Worker's modules need a permission, and nobody is asked for one just for speed. */
function mayLoadWorker(): boolean {
  const { protocol, host } = new URL(url);
  const needed: Deno.PermissionDescriptor = protocol === "file:"
    ? { name: "read", path: new URL("../../..", url) }
    : { name: "import", host };
  return Deno.build.standalone || Deno.permissions.querySync(needed).state === "granted";
}

export class Helper {
  readonly #job: Job;
  readonly #onRoom: () => void;
  readonly #waiting: ((decoded: DecodedRun | null) => void)[] = [];
  #worker?: Worker;
  #isReady = false;

  /** `onRoom` is called when it can take another run. */
  constructor(job: Job, onRoom: () => void) {
    this.#job = job;
    this.#onRoom = onRoom;
    if (navigator.hardwareConcurrency < 2 || !mayLoadWorker()) return;
    // An error that the Worker did not catch would be printed.
    const source = `import(${JSON.stringify(url)})
      .then(({ serve }) => serve(self), () => (postMessage(null), close()));`;
    const worker = new Worker(`data:text/javascript,${encodeURIComponent(source)}`, {
      type: "module",
    });
    handleOpened();
    worker.onmessage = ({ data }: MessageEvent<FromWorker>) => this.#receive(data);
    worker.onerror = (event) => {
      event.preventDefault();
      this.close();
    };
    this.#worker = worker;
  }

  get hasRoom(): boolean {
    return this.#isReady && this.#waiting.length < MAX_RUNS;
  }

  /** Takes `buffer` away. Gives `null` if the run must be decoded elsewhere after all. */
  decode(run: Run, buffer: ArrayBuffer): Promise<DecodedRun | null> {
    this.#post({ job: this.#job, run, buffer }, [buffer]);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  close(): void {
    if (!this.#worker) return;
    // One that has worked may hold a native decoder, which only it can free.
    if (this.#isReady) this.#post(null);
    else this.#worker.terminate();
    handleClosed();
    this.#worker = undefined;
    this.#isReady = false;
    for (const resolve of this.#waiting.splice(0)) resolve(null);
  }

  #post(message: ToWorker, transfer: ArrayBuffer[] = []): void {
    this.#worker!.postMessage(message, transfer);
  }

  #receive(message: FromWorker): void {
    if (!this.#worker || !message) return this.close();
    if (message === "ready") this.#isReady = true;
    else this.#waiting.shift()!(message);
    this.#onRoom();
  }
}

/** One connection to the sound server, and what it tells about its devices. */
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { CONTEXT, DEVICE_INFO, OPERATION_RUNNING, SERVER_INFO, UNSET } from "../../../ffi/pulse.ts";
import { fromCString, toCString } from "../../../ffi/strings.ts";
import { AudioError } from "../../core/errors.ts";
import type { DeviceInfo } from "../provider.ts";
import { formatOfDevice, type PulseFormat } from "./formats.ts";
import { Mainloop } from "./mainloop.ts";

export interface PulseDevice extends PulseFormat, Omit<DeviceInfo, "format"> {
  /** The server's own name for it. `name` is the description that people see. */
  readonly id: string;
  /** Whether it is the input that hears an output. */
  readonly isMonitor: boolean;
  readonly onPipeWire: boolean;
}

type Query = (
  context: Deno.PointerValue,
  callback: Deno.PointerValue,
  userdata: null,
) => Deno.PointerValue;

function noAnswer(problem: string): AudioError {
  return new AudioError(
    "device-failed",
    `the sound server did not answer (${problem}). Restart it.`,
  );
}

export class Connection implements Disposable {
  readonly loop: Mainloop = new Mainloop();
  readonly context: Deno.PointerValue;

  /** Throws `device-not-found` where there is no server, and `device-failed` for one that hangs. */
  static async open(): Promise<Connection> {
    const connection = new Connection();
    const { loop, context } = connection;
    const { pulse } = loop;
    const state = () => pulse.pa_context_get_state(context);
    // Any later call on a failed connection replaces the cause with "Bad state".
    let cause: string | undefined;
    const noteCause = loop.callback(() => {
      if (state() > CONTEXT.ready) cause ??= connection.problem;
    });
    pulse.pa_context_set_state_callback(context, noteCause.pointer, null);
    const started = pulse.pa_context_connect(context, null, CONTEXT.noAutospawn, null) === 0;
    const isFrozen = started && !await loop.until(() => state() >= CONTEXT.ready);
    pulse.pa_context_set_state_callback(context, null, null);
    noteCause.close();
    if (state() === CONTEXT.ready) return connection;
    const problem = cause ?? connection.problem;
    connection[Symbol.dispose]();
    if (isFrozen) throw noAnswer(problem);
    throw new AudioError(
      "device-not-found",
      `there is no audio device: no PulseAudio or PipeWire server answers (${problem}). ` +
        "Start one, or choose another provider.",
    );
  }

  private constructor() {
    this.context = this.loop.pulse.pa_context_new(this.loop.api, toCString("audiopipe"));
    this.loop.contexts.push(this.context);
    handleOpened();
  }

  /** Why the last call failed. */
  get problem(): string {
    const { pulse } = this.loop;
    const code = pulse.pa_context_errno(this.context);
    return code === 0 ? "Timeout" : fromCString(pulse.pa_strerror(code));
  }

  /** Devices that share a description are numbered from the second on, as SDL numbers them. */
  async devices(kind: DeviceInfo["kind"]): Promise<PulseDevice[]> {
    const { pulse } = this.loop;
    const isOutput = kind === "output";
    const text = (info: Deno.UnsafePointerView, at: number) => fromCString(info.getPointer(at));
    const [server] = await this.#ask(pulse.pa_context_get_server_info, (info) => ({
      preferred: text(info, isOutput ? SERVER_INFO.defaultSink : SERVER_INFO.defaultSource),
      onPipeWire: text(info, SERVER_INFO.name).includes("PipeWire"),
    }));
    const seen = new Map<string, number>();
    const list = isOutput
      ? pulse.pa_context_get_sink_info_list
      : pulse.pa_context_get_source_info_list;
    return await this.#ask(list, (info) => {
      const id = text(info, DEVICE_INFO.name);
      const description = text(info, DEVICE_INFO.description) || id;
      const count = (seen.get(description) ?? 0) + 1;
      seen.set(description, count);
      const name = count > 1 ? `${description} (${count})` : description;
      const onPipeWire = server?.onPipeWire ?? false;
      const isMonitor = !isOutput && info.getUint32(DEVICE_INFO.monitorOf) !== UNSET;
      return {
        ...formatOfDevice(info),
        kind,
        id,
        name,
        isDefault: id === server?.preferred,
        isMonitor,
        onPipeWire,
      };
    });
  }

  /** Waits for an operation of the server's, and frees it. False if it did not end in time. */
  async finish(operation: Deno.PointerValue, blockFor?: number): Promise<boolean> {
    if (operation === null) return false;
    const { pulse } = this.loop;
    const ended = () => pulse.pa_operation_get_state(operation) !== OPERATION_RUNNING;
    const inTime = await this.loop.until(ended, blockFor);
    if (!inTime) pulse.pa_operation_cancel(operation);
    pulse.pa_operation_unref(operation);
    return inTime;
  }

  [Symbol.dispose](): void {
    const { loop, context } = this;
    loop.contexts.splice(loop.contexts.indexOf(context), 1);
    loop.pulse.pa_context_disconnect(context);
    loop.pulse.pa_context_unref(context);
    loop[Symbol.dispose]();
    handleClosed();
  }

  async #ask<T>(query: Query, read: (info: Deno.UnsafePointerView) => T): Promise<T[]> {
    const answers: T[] = [];
    const callback = new Deno.UnsafeCallback(
      { parameters: ["pointer", "pointer"], result: "void" },
      (_context, info) => void (info && answers.push(read(new Deno.UnsafePointerView(info)))),
    );
    const answered = await this.finish(query(this.context, callback.pointer, null));
    callback.close();
    if (answered) return answers;
    throw noAnswer(this.problem);
  }
}

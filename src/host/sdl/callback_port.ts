/** `SDL_AudioCallback`. It runs on the thread that opens the port, which should be a Worker. */
import { AUDIO_CALLBACK } from "../../../ffi/sdl.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { PeriodCallback, Port, PortRequest } from "../provider.ts";
import { quietByte } from "../../pcm/silence.ts";
import { tailFrames, waitWhile } from "../tail.ts";
import { markCallbackDevice, markServed } from "./exit_guard.ts";
import { type OpenDevice, openDevice } from "./open_device.ts";
import { SdlPort } from "./port.ts";

type NativeCallback = Deno.UnsafeCallback<typeof AUDIO_CALLBACK>;

class SdlCallbackPort extends SdlPort {
  readonly #kind: "output" | "input";
  readonly #native: NativeCallback;
  readonly #bytes: Uint8Array<ArrayBuffer>;
  readonly #size: bigint;
  #movedFrames = 0;
  /** How much of `#bytes` has been moved. */
  #offset = 0;
  callback: PeriodCallback = () => {};

  constructor(kind: "output" | "input", device: OpenDevice, native: NativeCallback) {
    super(device);
    this.#kind = kind;
    this.#native = native;
    this.#bytes = new Uint8Array(this.periodFrames * this.frameBytes);
    this.#size = BigInt(this.#bytes.length);
  }

  /** Cuts whatever SDL asks for into periods, since WASAPI changes the length while it runs. */
  serve(stream: Deno.PointerValue, length: number): void {
    const period = this.#bytes;
    const playing = this.#kind === "output";
    for (let done = 0; done < length;) {
      if (playing && this.#offset === 0) this.callback(period);
      const count = Math.min(length - done, period.length - this.#offset);
      const whole = count === period.length;
      const part = whole ? period : period.subarray(this.#offset, this.#offset + count);
      const size = whole ? this.#size : BigInt(count);
      const native = done === 0 ? stream : Deno.UnsafePointer.offset(stream!, done);
      if (playing) this.sdl.copyToNative(native, part, size);
      else this.sdl.copyFromNative(part, native, size);
      done += count;
      this.#offset = (this.#offset + count) % period.length;
      if (!playing && this.#offset === 0) this.callback(period);
    }
    this.#movedFrames += length / this.frameBytes;
    markServed(this.id);
  }

  override async close(): Promise<void> {
    const quiet = quietByte(this.format);
    this.callback = (bytes) => void bytes.fill(quiet);
    if (this.#kind === "output" && this.#movedFrames > 0) {
      const unmovedFrames = this.#offset > 0 ? this.periodFrames : 0;
      const end = this.#movedFrames + unmovedFrames + tailFrames(this);
      await waitWhile(this, () => this.#movedFrames < end);
    }
    // The exit guard may forget a device only once that no longer calls back.
    const { subsystem } = this.device;
    if (subsystem.alive) await this.sdl.SDL_PauseAudioDevice(this.id, 1);
    if (!subsystem.restarted) markCallbackDevice(this.id, false);
    await super.close();
    // Only now has SDL's thread ended. A call after this would crash.
    this.#native.close();
  }
}

export async function openSdlCallback(
  kind: "output" | "input",
  request: PortRequest,
  prepare: (format: AudioFormat, periodFrames: number) => PeriodCallback,
): Promise<Port> {
  let port: SdlCallbackPort | undefined;
  const native = Deno.UnsafeCallback.threadSafe(
    AUDIO_CALLBACK,
    (_userdata, stream, length) => port!.serve(stream, length),
  );
  try {
    port = new SdlCallbackPort(kind, await openDevice(kind, request, native.pointer), native);
    port.callback = prepare(port.format, port.periodFrames);
    return await port.start();
  } catch (error) {
    await (port ?? native).close();
    throw error;
  }
}

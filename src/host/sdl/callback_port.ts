/** `SDL_AudioCallback`. It runs on the thread that opens the port, which should be a Worker. */
import { AUDIO_CALLBACK } from "../../../ffi/sdl.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { PeriodCallback, Port, PortRequest } from "../provider.ts";
import { quietByte } from "../../pcm/silence.ts";
import { tailFrames, waitWhile } from "../tail.ts";
import { markCallbackDevice } from "./exit_guard.ts";
import { SdlPort } from "./port.ts";

type NativeCallback = Deno.UnsafeCallback<typeof AUDIO_CALLBACK>;

class SdlCallbackPort extends SdlPort {
  readonly #kind: "output" | "input";
  readonly #native: NativeCallback;
  readonly #bytes: Uint8Array<ArrayBuffer>;
  readonly #size: bigint;
  #movedFrames = 0;
  callback: PeriodCallback = () => {};

  constructor(kind: "output" | "input", request: PortRequest, native: NativeCallback) {
    super(kind, request, native.pointer);
    this.#kind = kind;
    this.#native = native;
    this.#bytes = new Uint8Array(this.periodFrames * this.frameBytes);
    this.#size = BigInt(this.#bytes.length);
    markCallbackDevice(this.id, true);
  }

  serve(stream: Deno.PointerValue, length: number): void {
    if (length !== this.#bytes.length) return;
    this.#movedFrames += this.periodFrames;
    if (this.#kind === "input") this.sdl.copyFromNative(this.#bytes, stream, this.#size);
    this.callback(this.#bytes);
    if (this.#kind === "output") this.sdl.copyToNative(stream, this.#bytes, this.#size);
  }

  override async close(): Promise<void> {
    const quiet = quietByte(this.format);
    this.callback = (bytes) => void bytes.fill(quiet);
    if (this.#kind === "output" && this.#movedFrames > 0) {
      const end = this.#movedFrames + tailFrames(this);
      await waitWhile(this, () => this.#movedFrames < end);
    }
    // The exit guard may forget a device only once that no longer calls back.
    if (this.status !== "reset") await this.sdl.SDL_PauseAudioDevice(this.id, 1);
    markCallbackDevice(this.id, false);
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
    port = new SdlCallbackPort(kind, request, native);
    port.callback = prepare(port.format, port.periodFrames);
    return await port.start();
  } catch (error) {
    await (port ?? native).close();
    throw error;
  }
}

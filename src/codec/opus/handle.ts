import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { AudioError } from "../../core/errors.ts";
import type { Codec, OpusBackend } from "./codec.ts";

let abandoned: FinalizationRegistry<null> | undefined;

/** Holds a codec until it is closed, and refuses it afterwards. */
export class CodecHandle<C extends Codec> {
  readonly #owner: string;
  #codec: C | null;

  constructor(owner: string, codec: C) {
    this.#owner = owner;
    this.#codec = codec;
    handleOpened();
    (abandoned ??= new FinalizationRegistry(handleClosed)).register(this, null, this);
  }

  get codec(): C {
    if (this.#codec) return this.#codec;
    throw new AudioError("closed", `this ${this.#owner} is closed. Create another.`);
  }

  close(): void {
    if (!this.#codec) return;
    // Detaching frees the state now, where the collector would take its time. Node 20 cannot.
    this.#codec.state.buffer.transfer?.(0);
    this.#codec = null;
    abandoned!.unregister(this);
    handleClosed();
  }
}

/** Refuses a user's `new`, which has no back end to give. */
export function checkCreated(owner: string, backend: OpusBackend): void {
  if (typeof backend?.info === "function") return;
  const message =
    `Opus has to load first: use \`await ${owner}.create(options)\` in place of \`new\`.`;
  throw new AudioError("invalid-option", message);
}

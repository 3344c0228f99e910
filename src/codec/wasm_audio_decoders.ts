/**
 * What the packages of wasm-audio-decoders keep in their `_decoder` field. We drive their wasm
 * directly, because their own methods make arrays for every packet and print their errors. None of
 * this is documented, so their versions are pinned.
 */

export interface Allocation<View> {
  readonly ptr: number;
  readonly len: number;
  readonly buf: View;
}

export interface DecoderInternals<Export extends string> {
  readonly _common: {
    readonly wasm:
      & Record<Export | "malloc" | "free", (...args: number[]) => number>
      & { readonly HEAP: ArrayBuffer };
  };
  /** The address of the decoder's state. */
  readonly _decoder: number;
}

/** libFLAC in either of its two forms: the system's, or the embedded one. */
export interface FlacLibrary {
  /**
   * Decodes one frame of a known size to one array of samples for each channel, which last until
   * the next call. `null` if it is damaged.
   */
  decode(frame: Uint8Array, frames: number, channels: number): readonly Int32Array[] | null;
  /** Forgets the last frame, so that libFLAC does not make up what lies between it and the next. */
  reset(): void;
  close?(): void;
}

/** libvorbis in either of its two forms: the system's, or the embedded one. */
export interface VorbisLibrary {
  /** Takes the first and third header packets. False if libvorbis refuses them. */
  start(identification: Uint8Array, codebooks: Uint8Array): boolean;
  /** Gives the count of frames that the packet completes, or -1 if it is damaged. */
  decode(packet: Uint8Array): number;
  /** One channel of the last result, in Vorbis order. It lasts until the next call of any kind. */
  plane(channel: number, frames: number): Float32Array;
  close?(): void;
}

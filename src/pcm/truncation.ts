import { AudioError } from "../core/errors.ts";
import { type AudioFormat, bytesPerFrame } from "./format.ts";

/** The error for PCM that ends inside a frame. It follows the delivery of all whole frames. */
export function truncatedFrame(strayBytes: number, format: AudioFormat): AudioError {
  return new AudioError(
    "truncated",
    `the PCM ends ${strayBytes} bytes into a frame of ${bytesPerFrame(format)}. ` +
      "It was cut short, or its format is not the one given.",
  );
}

/** The task of `playLivePcm`. */
import { type BufferTask, bufferTask } from "./buffer_task.ts";
import { PcmDecoder } from "./pcm_packets.ts";

export const url: string = import.meta.url;

export const start: BufferTask = bufferTask((format) => {
  const decoder = new PcmDecoder(format);
  return { decoder, codec: decoder.codec };
});

import type { Block } from "../core/block.ts";
import type { Source } from "../dsp/source.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { SharedQueueReader } from "../pipe/shared_queue.ts";

/** PCM that another thread writes, read straight from the segments that it was written to. */
export class QueueSource implements Source {
  readonly format: AudioFormat;
  readonly queue: SharedQueueReader = new SharedQueueReader();
  /** Set once the writer has said that nothing follows. */
  ended = false;

  constructor(format: AudioFormat) {
    this.format = format;
  }

  get flowing(): boolean {
    return this.queue.position > 0 && !this.ended;
  }

  read(out: Block, frames: number): number {
    const frameBytes = bytesPerFrame(this.format);
    const count = Math.floor(this.queue.available(frames * frameBytes) / frameBytes);
    this.queue.read(count * frameBytes, out.bytes);
    return count;
  }
}

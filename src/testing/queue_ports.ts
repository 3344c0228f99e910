/** The queue forms of a virtual card's ports. */
import { SegmentQueue } from "../pipe/segment_queue.ts";
import type { InputPort, OutputPort, Port } from "../host/provider.ts";
import { quietByte } from "../pcm/silence.ts";
import { bytesPerFrame } from "../pcm/format.ts";
import type { VirtualCard } from "./virtual_card.ts";

class QueuePort implements Port {
  readonly format;
  readonly periodFrames;
  readonly delayFrames = 0;
  protected readonly queue = new SegmentQueue();
  readonly #port: Port;

  constructor(card: VirtualCard, kind: "output" | "input", turn: (bytes: Uint8Array) => void) {
    this.format = card.format;
    this.periodFrames = card.periodFrames;
    this.#port = card.attach(kind, turn);
  }

  get status(): Port["status"] {
    return this.#port.status;
  }

  get queuedFrames(): number {
    return this.queue.length / bytesPerFrame(this.format);
  }

  close(): Promise<void> {
    return this.#port.close();
  }
}

export class VirtualOutputPort extends QueuePort implements OutputPort {
  starved = true;

  constructor(card: VirtualCard) {
    super(card, "output", (bytes) => {
      const filled = this.queue.read(bytes);
      bytes.fill(quietByte(this.format), filled);
      this.starved ||= filled < bytes.length;
    });
  }

  write(bytes: Uint8Array): void {
    this.queue.write(bytes);
    this.starved = false;
  }

  replace(refill: (droppedFrames: number) => void): void {
    const dropped = this.queuedFrames;
    this.queue.clear();
    refill(dropped);
  }
}

export class VirtualInputPort extends QueuePort implements InputPort {
  constructor(card: VirtualCard) {
    super(card, "input", (bytes) => this.queue.write(bytes));
  }

  read(bytes: Uint8Array): void {
    this.queue.read(bytes);
  }
}

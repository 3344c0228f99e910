/** What the outputs of WASAPI and XAudio2 share. A lost device shows in `status`, and never throws. */
import type { OutputPort } from "../provider.ts";
import { playTail } from "../tail.ts";
import { DryWatch } from "./dry_watch.ts";
import { WindowsPort } from "./port.ts";

export abstract class WindowsOutputPort extends WindowsPort implements OutputPort {
  abstract readonly capacityFrames: number;
  /** Frames in the queue, when it was last looked at or changed. */
  protected knownFrames = 0;
  /** Made by the first write, when the period is settled. */
  #dryWatch: DryWatch | undefined;

  get queuedFrames(): number {
    try {
      if (this.usable) this.knownFrames = this.countQueued();
    } catch (error) {
      this.noteLoss(error);
    }
    this.#dryWatch?.observe(performance.now(), this.knownFrames);
    return this.knownFrames;
  }

  get starved(): boolean {
    return this.#dryWatch?.isDry(performance.now(), this.knownFrames) ?? true;
  }

  write(bytes: Uint8Array): void {
    const frames = bytes.length / this.frameBytes;
    try {
      if (this.usable && frames > 0) this.append(bytes as Uint8Array<ArrayBuffer>, frames);
    } catch (error) {
      this.noteLoss(error);
    }
    this.#dryWatch ??= new DryWatch(this.format.sampleRate, this.periodFrames);
    this.#dryWatch.observe(performance.now(), this.knownFrames += frames);
  }

  replace(refill: (droppedFrames: number) => void): void {
    let dropped = 0;
    try {
      if (this.usable) dropped = this.takeBack();
    } catch (error) {
      this.noteLoss(error);
    }
    this.knownFrames = Math.max(0, this.knownFrames - dropped);
    refill(dropped);
  }

  override async close(): Promise<void> {
    try {
      if (this.#dryWatch) await playTail(this);
    } finally {
      await super.close();
    }
  }

  protected abstract countQueued(): number;

  protected abstract append(bytes: Uint8Array<ArrayBuffer>, frames: number): void;

  /** Drops as much of the end of the queue as it can, and returns the count of frames. */
  protected abstract takeBack(): number;
}

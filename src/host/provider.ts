/**
 * The contract between the devices of this package and whatever moves the samples. A provider
 * converts nothing, and knows nothing of latency, volume or streams.
 */
import type { AudioFormat } from "../pcm/format.ts";

/** A device as it is listed. To open it, pass its `name` as `device`. */
export interface DeviceInfo {
  /** Whether it plays or captures. */
  readonly kind: "output" | "input";
  /** The system's name for it. */
  readonly name: string;
  /** Whether it is the one that opens when none is named. */
  readonly isDefault: boolean;
  /** Its native format, or `null` where the system does not tell before it is opened. */
  readonly format: AudioFormat | null;
}

/** What a provider is asked to open. It may grant another format and period. */
export interface PortRequest {
  /** The whole name of a listed device, or `null` for the default one. */
  readonly device: string | null;
  /** The caller's format. A device that has a native format should grant that instead. */
  readonly format: AudioFormat;
  /** The time between the device's turns, in milliseconds. */
  readonly period: number;
  /** The same in frames, where the caller named a count. It wins over `period`. */
  readonly periodFrames?: number;
  /** Milliseconds that an output's driver should hold, to outlast a hiccup. Else as few as it can. */
  readonly reserve?: number;
}

/** An open device. */
export interface Port {
  /** The format that the device takes or gives. */
  readonly format: AudioFormat;
  /** Frames that the device moves in one turn. */
  readonly periodFrames: number;
  /** Frames that the driver holds, between the port and the air. */
  readonly delayFrames: number;
  /** `"lost"`: the device is gone. `"reset"`: it is still there, but must be opened again. */
  readonly status: "open" | "lost" | "reset";
  /** Lets what the driver holds sound, then frees the device. Called once, in any status. */
  close(): Promise<void>;
}

/** A queue that a device plays from. It plays silence while the queue is empty. */
export interface OutputPort extends Port {
  /** Frames written that the device has not yet taken. */
  readonly queuedFrames: number;
  /** Whether the device has run out of frames since the last write. */
  readonly starved: boolean;
  /**
   * The most that the queue can hold. A port that tells this and has `replace` is given all that
   * was written, up to ten seconds, so that it plays on while the writer's thread is busy.
   */
  readonly capacityFrames?: number;
  /** Copies whole frames to the end of the queue. */
  write(bytes: Uint8Array): void;
  /**
   * Drops what is queued, or the end of it, and calls `refill` with the count of frames, before the device can take
   * another turn. Without it, volume, pause and `clear` only act once the queue has played.
   */
  replace?(refill: (droppedFrames: number) => void): void;
  /** Tells that nothing follows what is queued, so that running out is no fault. */
  end?(): void;
}

/** A queue that a device captures into. */
export interface InputPort extends Port {
  /** Frames that wait to be read. */
  readonly queuedFrames: number;
  /** Fills `bytes` with the oldest frames. It is never longer than what is queued. */
  read(bytes: Uint8Array): void;
}

/** Gets one period of an output to fill, or of an input to read. It must not keep `bytes`. */
export type PeriodCallback = (bytes: Uint8Array) => void;

/** The time that a provider's devices run on. */
export interface Clock {
  /** Milliseconds from any fixed moment. */
  now(): number;
  /** Calls back once, and returns what cancels that. A `background` timer lets the process exit. */
  schedule(callback: () => void, delay: number, background: boolean): () => void;
}

/** A source of devices. Each `open…` method gives `null` when no device can meet the request. */
export interface AudioProvider {
  /** A name for messages. */
  readonly name: string;
  /** Real time, if left out. */
  readonly clock?: Clock;
  /** Lists the devices without opening them. */
  devices(): Promise<DeviceInfo[]>;
  /** Opens an output that plays from a queue. */
  openOutput(request: PortRequest): Promise<OutputPort | null>;
  /** Opens an input that captures into a queue. */
  openInput?(request: PortRequest): Promise<InputPort | null>;
  /**
   * Opens a device that calls this thread for each period; `prepare` makes the callback once the
   * format is known. Without it, a timer serves the queue of `openOutput` or `openInput`.
   */
  openCallback?(
    kind: "output" | "input",
    request: PortRequest,
    prepare: (format: AudioFormat, periodFrames: number) => PeriodCallback,
  ): Promise<Port | null>;
}

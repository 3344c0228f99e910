/**
 * How a thread that never yields commands the engine: a table in shared memory, with one slot for
 * each voice. It holds what each voice should be, not a list of changes, so a loop that moves a
 * voice a million times a second costs the engine nothing more, and nobody ever waits for a lock.
 */

/** What the owner wants of a voice. Times are milliseconds. */
export const ORDER = {
  clip: 0,
  at: 1,
  /** Counted from the clip's first frame. */
  start: 2,
  loop: 3,
  pan: 4,
  rate: 5,
  gain: 6,
  /** Counts the times that the gain was set, since setting the same gain again ends a fade. */
  gainCount: 7,
  fadeGain: 8,
  fadeDuration: 9,
  stopDuration: 10,
} as const;
export const ORDER_LENGTH = 11;
/** The duration of a fade or a stop that was not asked for. */
export const NONE = -1;

/** After a slot's order, the frames of its clip that the engine has mixed. */
const POSITION = ORDER_LENGTH;
const SLOT_FLOATS = ORDER_LENGTH + 1;

/** A slot's whole numbers. Each is the serial number of a voice, but for the count of changes. */
const ORDERED = 0, CHANGES = 1, BEGUN = 2, ENDED = 3;
const SLOT_CELLS = 4;

/** The figures of the whole mix. The owner writes the volume, and the engine the rest. */
export const MIX = { volume: 0, mixedTime: 1, heardTime: 2, underruns: 3, ended: 4 } as const;
const MIX_LENGTH = 5;

/** One voice's place. A voice is known by its serial number, which is never 0. */
export class Slot {
  /** Indexed by `ORDER`. Call `changed` after writing to it. */
  readonly order: Float64Array;
  readonly #cells: Int32Array;
  readonly #allChanges: Int32Array;

  constructor(order: Float64Array, cells: Int32Array, allChanges: Int32Array) {
    this.order = order;
    this.#cells = cells;
    this.#allChanges = allChanges;
  }

  /** The voice that the order is for, or 0 while a new one is being written. */
  get serial(): number {
    return Atomics.load(this.#cells, ORDERED);
  }

  set serial(serial: number) {
    Atomics.store(this.#cells, ORDERED, serial);
  }

  get changes(): number {
    return Atomics.load(this.#cells, CHANGES);
  }

  changed(): void {
    Atomics.add(this.#cells, CHANGES, 1);
    Atomics.add(this.#allChanges, 0, 1);
  }

  /** Written by the engine. It is of the voice for which `hasBegun` is true. */
  get position(): number {
    return this.order[POSITION];
  }

  set position(frames: number) {
    this.order[POSITION] = frames;
  }

  begin(serial: number): void {
    Atomics.store(this.#cells, BEGUN, serial);
  }

  hasBegun(serial: number): boolean {
    return Atomics.load(this.#cells, BEGUN) === serial;
  }

  end(serial: number): void {
    Atomics.store(this.#cells, ENDED, serial);
  }

  hasEnded(serial: number): boolean {
    return Atomics.load(this.#cells, ENDED) === serial;
  }
}

export class VoiceTable {
  readonly memory: SharedArrayBuffer;
  readonly slots: readonly Slot[];
  /** Indexed by `MIX`. */
  readonly mix: Float64Array;
  readonly #changes: Int32Array;

  constructor(size: number, memory?: SharedArrayBuffer) {
    const floatBytes = 8 * (MIX_LENGTH + size * SLOT_FLOATS);
    this.memory = memory ?? new SharedArrayBuffer(floatBytes + 4 * (size * SLOT_CELLS + 1));
    const floats = new Float64Array(this.memory, 0, floatBytes / 8);
    const cells = new Int32Array(this.memory, floatBytes);
    this.mix = floats.subarray(-MIX_LENGTH);
    this.#changes = cells.subarray(-1);
    this.slots = Array.from({ length: size }, (_, i) =>
      new Slot(
        floats.subarray(i * SLOT_FLOATS, (i + 1) * SLOT_FLOATS),
        cells.subarray(i * SLOT_CELLS, (i + 1) * SLOT_CELLS),
        this.#changes,
      ));
  }

  /** Counts the changes of all slots, so that the engine need not look at each in every turn. */
  get changes(): number {
    return Atomics.load(this.#changes, 0);
  }
}

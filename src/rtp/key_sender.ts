/** A telephone's keys as the events of RFC 4733. */
import { AudioError } from "../core/errors.ts";
import type { RtpHeader } from "./rtp_packet.ts";

/** Each key's place is its event code (section 3.2). */
const KEYS = "0123456789*#ABCD";
const MAX_KEYS = 256;
/** In milliseconds. Exchanges miss a shorter tone, and a longer one outgrows its 16-bit length. */
export const KEY_DURATION = { least: 40, usual: 100, most: 1000 };
/** The milliseconds between the packets of one key. */
const STEP_MS = 20;
/** Section 2.5.1.4: the end goes out three times, since a receiver that misses it holds the tone. */
const END_PACKETS = 3;
/** Milliseconds after the last of those. With less, an exchange hears "11" as one long "1". */
const GAP_MS = 40;
const END_BIT = 0x80;
/** In decibels below full level: what telephones send. */
const VOLUME = 10;

/** Gives `keys` in capitals. Throws `invalid-option`. */
export function checkPressedKeys(keys: unknown): string {
  if (typeof keys === "string" && keys.length <= MAX_KEYS && /^[0-9*#A-D]*$/i.test(keys)) {
    return keys.toUpperCase();
  }
  // What is dialled may be a PIN, so the message does not repeat it.
  const accepts = `a string of up to ${MAX_KEYS} of the keys 0 to 9, *, # and A to D`;
  throw new AudioError("invalid-option", `keys must be ${accepts}, with nothing between them.`);
}

/** Where the events go. */
export interface KeyStream {
  readonly ticksPerMs: number;
  timestampAt(now: number): number;
  send(event: Pick<RtpHeader, "marker" | "timestamp">, payload: Uint8Array): void;
}

interface Request {
  /** Those that have not begun. */
  keys: string;
  readonly duration: number;
  readonly done: () => void;
}

interface Press {
  readonly code: number;
  readonly timestamp: number;
  readonly duration: number;
  packets: number;
}

/** Presses keys one after another, by its own time: a stream that is silent can still dial. */
export class KeySender {
  readonly #stream: KeyStream;
  readonly #requests: Request[] = [];
  #press: Press | undefined;
  #due = -Infinity;

  constructor(stream: KeyStream) {
    this.#stream = stream;
  }

  get busy(): boolean {
    return this.#requests.length > 0;
  }

  /** Calls `done` after the last packet. The result drops the keys that have not begun. */
  press(keys: string, duration: number, done: () => void): () => void {
    const request = { keys, duration, done };
    this.#requests.push(request);
    return () => void (request.keys = "");
  }

  /** Sends what is due, and returns the milliseconds until more is. */
  turn(now: number): number {
    while (this.busy) {
      const request = this.#requests[0];
      if (!this.#press && request.keys === "") this.#requests.shift()!.done();
      else if (now < this.#due) return this.#due - now;
      else if (this.#press) this.#advance(this.#press, now);
      else this.#begin(request, now);
    }
    return Infinity;
  }

  #begin(request: Request, now: number): void {
    const { keys, duration } = request;
    const timestamp = this.#stream.timestampAt(now);
    this.#press = { code: KEYS.indexOf(keys[0]), timestamp, duration, packets: 0 };
    request.keys = keys.slice(1);
    this.#due = now + STEP_MS;
  }

  #advance(press: Press, now: number): void {
    const { code, timestamp, duration } = press;
    const packets = ++press.packets;
    const ended = packets * STEP_MS >= duration;
    const ticks = Math.round(Math.min(packets * STEP_MS, duration) * this.#stream.ticksPerMs);
    const payload = Uint8Array.of(code, (ended ? END_BIT : 0) | VOLUME, ticks >> 8, ticks);
    this.#stream.send({ marker: packets === 1, timestamp }, payload);
    this.#due += STEP_MS;
    if (packets < Math.ceil(duration / STEP_MS) + END_PACKETS - 1) return;
    this.#press = undefined;
    this.#due = now + GAP_MS;
  }
}

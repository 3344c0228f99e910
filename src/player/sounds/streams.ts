/** The owner's side of the music that is streamed: it starts the decoder, and a reading for each voice. */
import { abortable, ignore } from "../../core/abort.ts";
import { checkKeys, invalidOption } from "../../core/checks.ts";
import type { AudioError } from "../../core/errors.ts";
import { type RunningTask, startTask } from "../../engine/start_task.ts";
import { unpack } from "../../engine/task_worker.ts";
import { checkOpenOptions } from "../../file/open_audio.ts";
import type { AudioProvider } from "../../host/provider.ts";
import type { Clip } from "./clip.ts";
import { READING_KEYS } from "./decode.ts";
import * as decoderTask from "./decoder_task.ts";
import type { StreamSoundOptions } from "./types.ts";
import type { Material, Playing } from "./voices.ts";

/** A sound, but for the voices that play it. */
export interface Supply {
  readonly duration: number | null;
  /** Gets ready what one more voice will play. */
  material(playing: Playing): Omit<Material, "sound">;
  /** Called once, after its voices were told to stop. */
  free(): void;
}

/** What streams need of the speaker. */
export interface Rings {
  /** An empty ring that the engine knows. */
  make(): Clip;
  /** The ring, unless its memory has gone to another. */
  ifHeld(ring: Clip): Clip | undefined;
}

interface Reading {
  readonly ring: Clip;
  readonly ready: PromiseWithResolvers<number | null>;
  readonly ended: PromiseWithResolvers<void>;
  readonly onWarning: StreamSoundOptions["onWarning"];
}

/** The decoder's Worker would let the process exit while we wait for it. */
function answerTo<T>(question: Promise<T>): Promise<T> {
  const keepAlive = setInterval(ignore, 2 ** 30);
  return question.finally(() => clearInterval(keepAlive));
}

/** Throws `invalid-option`. */
export async function checkStream(
  source: unknown,
  options: StreamSoundOptions,
): Promise<decoderTask.StreamSpec> {
  checkKeys("stream", options, READING_KEYS);
  checkOpenOptions(options);
  const { raw, strict, followLists } = options;
  const reading = { raw, strict, followLists, isUrl: source instanceof URL };
  if (typeof source === "string" || source instanceof URL) {
    return { ...reading, source: `${source}` };
  }
  if (source instanceof Uint8Array) return { ...reading, source: new Uint8Array(source) };
  if (source instanceof Blob) return { ...reading, source: await source.bytes() };
  // A Response or a stream can be read only once, and only while its own thread yields.
  throw invalidOption("what is streamed", "a path, URL, Blob or Uint8Array", source);
}

export class Streams {
  readonly #rings: Rings;
  readonly #readings = new Map<number, Reading>();
  #task!: RunningTask<null, decoderTask.DecoderCommand>;
  #nextId = 1;
  #failure: { reason: unknown } | undefined;

  /** With a provider, the decoder runs on this thread and by its clock, as the engine then does. */
  static async start(rings: Rings, provider: AudioProvider | undefined): Promise<Streams> {
    const streams = new Streams(rings);
    const onMessage = (event: decoderTask.DecoderEvent) => streams.#receive(event);
    streams.#task = await startTask(decoderTask, null, { provider, onMessage });
    streams.#task.finished.catch((reason) => streams.#fail(reason));
    return streams;
  }

  private constructor(rings: Rings) {
    this.#rings = rings;
  }

  /** Resolves once the first voice could begin. */
  async open(
    spec: decoderTask.StreamSpec,
    onWarning: StreamSoundOptions["onWarning"],
    signal: AbortSignal,
  ): Promise<Supply> {
    const stream = this.#nextId++;
    this.#task.send({ type: "add", stream, spec });
    let prepared: Reading | undefined = this.#read(stream, onWarning, 0);
    const free = () => {
      if (prepared) this.#rings.ifHeld(prepared.ring)?.close();
      this.#task.send({ type: "remove", stream });
    };
    const duration = await answerTo(abortable(prepared.ready.promise, signal)).catch((error) => {
      free();
      throw error;
    });

    const material: Supply["material"] = ({ start, loop }) => {
      let reading = prepared;
      prepared = undefined;
      if (reading && start === 0) {
        this.#task.send({ type: "loop", reading: reading.ring.spec.id, loop });
      } else {
        if (reading) this.#rings.ifHeld(reading.ring)?.close();
        reading = this.#read(stream, onWarning, start, loop);
      }
      const { ring, ended } = reading;
      const framesPerMs = ring.spec.sampleRate / 1000;
      return {
        clipId: ring.spec.id,
        streamed: true,
        timeAt: (frames) => start + frames / framesPerMs,
        loopDuration: () => (this.#rings.ifHeld(ring)?.passFrames ?? 0) / framesPerMs || duration,
        abandon: () => this.#rings.ifHeld(ring)?.close(),
        outcome: () => answerTo(ended.promise),
      };
    };
    return { duration, material, free };
  }

  async close(): Promise<void> {
    await this.#task.stop();
    for (const { ended } of this.#readings.values()) ended.resolve();
  }

  #read(stream: number, onWarning: Reading["onWarning"], start: number, loop?: boolean): Reading {
    if (this.#failure) throw this.#failure.reason;
    const ring = this.#rings.make();
    const reading: Reading = {
      ring,
      ready: Promise.withResolvers(),
      ended: Promise.withResolvers(),
      onWarning,
    };
    // Nobody need wait for either.
    reading.ready.promise.catch(ignore);
    reading.ended.promise.catch(ignore);
    this.#readings.set(ring.spec.id, reading);
    this.#task.send({ type: "read", stream, clip: ring.spec, start, loop });
    return reading;
  }

  #receive(event: decoderTask.DecoderEvent): void {
    const reading = this.#readings.get(event.reading);
    if (!reading) return;
    if (event.type === "ready") return reading.ready.resolve(event.duration);
    if (event.type === "warning") return reading.onWarning?.(unpack(event.warning) as AudioError);
    this.#readings.delete(event.reading);
    if (!event.error) return reading.ended.resolve();
    const error = unpack(event.error);
    reading.ready.reject(error);
    reading.ended.reject(error);
  }

  /** The Worker is gone. Each voice plays what it has, and ends. */
  #fail(reason: unknown): void {
    this.#failure = { reason };
    for (const { ring, ready, ended } of this.#readings.values()) {
      ring.finish();
      ready.reject(reason);
      ended.reject(reason);
    }
    this.#readings.clear();
  }
}

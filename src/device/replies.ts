/** Sounds that an output plays one after another, each with an end and a count of its own. */
import { ignore, onAbort } from "../core/abort.ts";
import { checkKeys, checkSignal, invalidOption } from "../core/checks.ts";
import { bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { type DecoderFactory, Decoding } from "./decoding.ts";
import type { ReplyOptions, ReplyResult, ReplySource } from "./output_types.ts";
import type { Playback } from "./playback.ts";

/** What the replies need of their output. */
export interface ReplyLink {
  readonly playback: Playback;
  readonly decoder: DecoderFactory | undefined;
  /** Keeps other writers out until the function that it gives is called. */
  lock(): () => void;
  /** Resolves once all that other writers wrote is in the queue. */
  flush(): Promise<void>;
  clear(): void;
}

function streamOf(source: ReplySource): ReadableStream<PcmChunk> {
  if (source instanceof ReadableStream) {
    if (!source.locked) return source;
    throw invalidOption("the reply", "a stream that is not locked", source);
  }
  // One chunk is iterable too, but over its samples.
  if (ArrayBuffer.isView(source)) return ReadableStream.from([source]);
  const isObject = typeof source === "object" && source !== null;
  if (isObject && (Symbol.asyncIterator in source || Symbol.iterator in source)) {
    return ReadableStream.from(source);
  }
  const accepts = "a chunk of sound, or a stream or iterable of chunks, such as a response's body";
  throw invalidOption("the reply", accepts, source);
}

/** One sound, from its source to the output's queue. */
class Reply {
  readonly result: PromiseWithResolvers<ReplyResult> = Promise.withResolvers();
  /** Its frames that are in the queue, or have been. */
  frames = 0;
  settled = false;

  readonly #playback: Playback;
  readonly #reader: ReadableStreamDefaultReader<PcmChunk>;
  #decoding: Decoding | undefined;
  /** Where it begins among the output's `playedFrames`. */
  #start = 0;
  /** The start of a frame whose end has not come. In the queue it would shift the next reply. */
  #odd: Uint8Array = new Uint8Array(0);
  #reading = true;
  #cutShort = false;

  constructor(playback: Playback, source: ReadableStream<PcmChunk>) {
    this.#playback = playback;
    this.#reader = source.getReader();
  }

  /** Resolves once all of it is in the queue, so that the next may follow. Never rejects. */
  async feed(decoder: DecoderFactory | undefined): Promise<void> {
    let failure: { reason: unknown } | undefined;
    try {
      if (this.#reading) await this.#copy(decoder);
    } catch (reason) {
      failure = { reason };
      this.#cutShort = true;
      this.#release(reason);
    }
    this.#reading = false;
    if (this.settled) return;
    // What came before a failure is good, and is heard first.
    this.#playback.heard().then(() => {
      if (failure) this.fail(failure.reason);
      else this.#end(this.frames, this.#cutShort);
    }, (reason) => this.fail(reason));
  }

  /** Takes no more from the source. What is in the queue goes on. */
  stopReading(): void {
    this.#cutShort ||= this.#reading;
    this.#release();
  }

  /** Ends it where the output's `playedFrames` have ended. */
  interrupt(playedFrames: number): void {
    this.stopReading();
    const heard = Math.max(0, Math.min(this.frames, playedFrames - this.#start));
    this.#end(heard, this.#cutShort || heard < this.frames);
  }

  fail(reason: unknown): void {
    this.settled = true;
    this.#release(reason);
    this.result.reject(reason);
  }

  async #copy(decoder: DecoderFactory | undefined): Promise<void> {
    const { format } = this.#playback;
    const decoding = this.#decoding = decoder && new Decoding(decoder, (pcm) => this.#write(pcm));
    try {
      for (let next; !(next = await this.#reader.read()).done && this.#reading;) {
        const chunk = next.value;
        await (decoding?.write(chunk as Uint8Array) ?? this.#write(pcmBytes(chunk, format)));
      }
    } catch (reason) {
      await decoding?.end().catch(ignore);
      throw reason;
    }
    await decoding?.end();
    if (this.#reading && this.#odd.length > 0) throw truncatedFrame(this.#odd.length, format);
  }

  #write(bytes: Uint8Array): Promise<void> | undefined {
    const playback = this.#playback;
    const frameBytes = bytesPerFrame(playback.format);
    const odd = this.#odd;
    const frames = Math.floor((odd.length + bytes.length) / frameBytes);
    if (frames === 0) return void (this.#odd = Uint8Array.of(...odd, ...bytes));
    if (this.frames === 0) this.#start = playback.startFrame();
    this.frames += frames;
    const whole = frames * frameBytes - odd.length;
    this.#odd = new Uint8Array(bytes.subarray(whole));
    if (odd.length > 0) playback.push(odd);
    return playback.write(bytes.subarray(0, whole));
  }

  #release(reason?: unknown): void {
    this.#reading = false;
    this.#decoding?.drop();
    this.#reader.cancel(reason).catch(ignore);
  }

  #end(frames: number, interrupted: boolean): void {
    this.settled = true;
    this.result.resolve({ heard: frames * 1000 / this.#playback.format.sampleRate, interrupted });
  }
}

/** The replies of one output that have not been heard to their end. */
export class Replies {
  readonly #link: ReplyLink;
  readonly #open = new Set<Reply>();
  /** Resolves once the last reply is all in the queue. */
  #fed: Promise<void> = Promise.resolve();
  #unlock: () => void = ignore;

  constructor(link: ReplyLink) {
    this.#link = link;
  }

  /** Resolves once those that have been asked for so far are over, if there are any. */
  get over(): Promise<unknown> | undefined {
    if (this.#open.size === 0) return undefined;
    return Promise.allSettled([...this.#open].map(({ result }) => result.promise));
  }

  play(source: ReplySource, options: ReplyOptions): Promise<ReplyResult> {
    checkKeys("AudioOutput.play", options, ["signal"]);
    checkSignal(options.signal);
    const link = this.#link;
    const stream = streamOf(source);
    if (this.#open.size === 0) {
      this.#unlock = link.lock();
      this.#fed = this.#fed.then(() => link.flush()).catch(ignore);
    }
    const reply = new Reply(link.playback, stream);
    this.#open.add(reply);
    this.#fed = this.#fed.then(() => reply.feed(link.decoder));
    const forgetSignal = onAbort(options.signal, () => {
      if (reply.frames === 0) reply.interrupt(0);
      else if (!reply.settled) link.clear();
    });
    return reply.result.promise.finally(() => {
      forgetSignal();
      this.#open.delete(reply);
      if (this.#open.size === 0) this.#unlock();
    });
  }

  /** The output was cleared when so many frames had been played. */
  interrupt(playedFrames: number): void {
    for (const reply of this.#open) reply.interrupt(playedFrames);
  }

  /** Lets what is queued play, and resolves once that is over. A stalled source holds up nothing. */
  finish(): Promise<unknown> | undefined {
    for (const reply of this.#open) reply.stopReading();
    return this.over;
  }

  fail(reason: unknown): void {
    for (const reply of this.#open) reply.fail(reason);
  }
}

import { Block } from "../core/block.ts";
import { checkCallback, checkNumber } from "../core/checks.ts";
import { PcmConverter } from "../pcm/converter.ts";
import type { AudioFormat, PcmChunk } from "../pcm/format.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";
import { monoFloats } from "./blocks.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "./options.ts";
import { PlayedQueue } from "./played_queue.ts";
import { SpeechDetector, type SpeechEvent } from "./speech_detector.ts";
import { loadStages, VoiceChain, type VoiceStages, workRate } from "./voice_chain.ts";

/** How speech is detected. */
export interface SpeechOptions {
  /** Turns the detection on, and is told of each start and end of speech. */
  readonly onSpeech?: (event: SpeechEvent) => void;
  /** Milliseconds of sound from before the start that an event carries, to 10,000. 300 by default. */
  readonly preRoll?: number;
  /** Milliseconds without speech that end it, from 10 to 10,000. The default is 500. */
  readonly endSilence?: number;
}

export const CORE_KEYS = [...VOICE_KEYS, "onSpeech", "preRoll", "endSilence"] as const;

export function checkCoreOptions(options: VoiceOptions & SpeechOptions) {
  checkCallback("onSpeech", options.onSpeech);
  return {
    ...checkVoiceOptions(options),
    onSpeech: options.onSpeech,
    preRoll: checkNumber("preRoll", options.preRoll ?? 300, 0, 10_000),
    endSilence: checkNumber("endSilence", options.endSilence ?? 500, 10, 10_000),
  };
}

type CoreSettings = ReturnType<typeof checkCoreOptions>;

/**
 * What the processor and its stream share: a chain between the caller's rate and its own, whose
 * reference the caller gives, and the detection of speech in what comes out.
 */
export class VoiceCore {
  /** One channel of floats at the caller's rate. The nth of them is the nth frame that was heard. */
  readonly output: SegmentQueue = new SegmentQueue();
  /** The most frames by which `output` is behind. */
  readonly delayFrames: number;
  /** Only with echo cancellation. */
  readonly played: PlayedQueue | undefined;
  readonly detector: SpeechDetector | undefined;

  readonly #chain: VoiceChain;
  readonly #fromHeard: PcmConverter;
  readonly #converted = new Block();

  static async create(
    settings: CoreSettings,
    heard: AudioFormat,
    played: AudioFormat,
  ): Promise<VoiceCore> {
    const stages = await loadStages(settings, settings.onSpeech !== undefined);
    return new VoiceCore(settings, stages, heard, played);
  }

  private constructor(
    { onSpeech, preRoll, endSilence }: CoreSettings,
    stages: VoiceStages,
    heard: AudioFormat,
    played: AudioFormat,
  ) {
    const { sampleRate } = heard;
    const rate = workRate(stages, sampleRate, sampleRate);
    this.played = stages.aec3 && new PlayedQueue(played, rate);
    this.detector = onSpeech && new SpeechDetector(sampleRate, preRoll, endSilence);
    const chain = this.#chain = new VoiceChain(
      stages,
      rate,
      monoFloats(sampleRate),
      this.played,
      (pcm) => {
        this.output.write(pcm);
        this.detector?.push(pcm, this.#chain.speechChance);
      },
    );
    chain.discard(0);
    this.#fromHeard = new PcmConverter(heard, chain.format);
    const held = this.#fromHeard.delayFrames + chain.blockFrames - 1 + chain.lagFrames;
    this.delayFrames = Math.ceil(held * sampleRate / rate) +
      Math.round(chain.outputDelay * sampleRate / 1000);
  }

  addHeard(pcm: PcmChunk): void {
    const room = this.#converted.reserve(this.#fromHeard.maxOutputBytes(pcm.byteLength)).bytes;
    this.#chain.push(this.#converted.firstBytes(this.#fromHeard.convert(pcm, room)));
  }
}

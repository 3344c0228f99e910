import type { Block } from "../core/block.ts";
import { type AudioFormat, floatFormat } from "../pcm/format.ts";
import { ConvertedSource } from "./converted_source.ts";
import { MixBus } from "./mix_bus.ts";
import { Ramp, VOLUME_RAMP } from "./ramp.ts";
import type { Source, Turn } from "./source.ts";

/** One source in a mix. */
export class MixInput extends ConvertedSource {
  /** Its frames that have been mixed. */
  position = 0;
  readonly gain: Ramp = new Ramp(1);

  /** A sound that has not begun takes the gain at once. */
  fadeTo(gain: number): void {
    const frames = this.position > 0 ? Math.round(VOLUME_RAMP * this.format.sampleRate / 1000) : 0;
    this.gain.moveTo(gain, this.position, frames);
  }
}

/** The sum of any number of sources in any formats, as floats, limited to full scale. */
export class Mix implements Source {
  readonly format: AudioFormat;
  readonly #inputs: MixInput[] = [];
  readonly #bus: MixBus;

  constructor(format: AudioFormat) {
    this.format = floatFormat(format);
    this.#bus = new MixBus(format.channels, format.sampleRate);
  }

  add(source: Source): MixInput {
    const input = new MixInput(source, this.format);
    this.#inputs.push(input);
    return input;
  }

  remove(source: Source): void {
    const index = this.#inputs.findIndex((input) => input.source === source);
    if (index >= 0) this.#inputs.splice(index, 1);
  }

  /**
   * Mixing ahead of a source that is only a little late would put a gap in it, so until the turn is
   * urgent, the mix goes no further than every flowing source does.
   */
  read(out: Block, frames: number, turn: Turn): number {
    const inputs = this.#inputs;
    if (inputs.length === 1 && inputs[0].gain.isUnityFrom(inputs[0].position)) {
      // Most calls have one speaker, and to sum one source would only copy it about.
      const made = inputs[0].read(out, frames, turn);
      inputs[0].position += made;
      this.#bus.limiter.process(out.firstFloats(made * this.format.channels));
      return made;
    }
    let count = 0;
    let common = frames;
    for (let i = 0; i < inputs.length; i++) {
      const held = inputs[i].fill(frames, turn, turn.urgent);
      count = Math.max(count, held);
      if (!turn.urgent && inputs[i].source.flowing) common = Math.min(common, held);
    }
    count = Math.min(count, common);
    if (count === 0) return 0;

    const { channels } = this.format;
    this.#bus.begin(count);
    for (let i = 0; i < inputs.length; i++) {
      const input = inputs[i];
      const taken = Math.min(count, turn.urgent ? input.heldFrames : input.fill(count, turn, true));
      if (taken === 0) continue;
      const { gain, position } = input;
      const samples = input.held.firstFloats(taken * channels);
      this.#bus.add(samples, gain.at(position), gain.at(input.position += taken));
      input.drop(taken);
    }
    this.#bus.finish(out.floats);
    return count;
  }
}

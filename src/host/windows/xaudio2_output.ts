import { check, ComError, type ComObject, objectFrom, ole32 } from "../../../ffi/com.ts";
import { toWideString } from "../../../ffi/strings.ts";
import {
  IXAudio2,
  IXAudio2MasteringVoice,
  IXAudio2SourceVoice,
  loadXAudio2,
  XAUDIO2,
  XAUDIO2_BUFFER,
  XAUDIO2_PERFORMANCE_DATA,
  XAUDIO2_VOICE_STATE,
} from "../../../ffi/xaudio2.ts";
import { buildFormat } from "../../format/wav/chunks.ts";
import { floatFormat } from "../../pcm/format.ts";
import { WindowsOutputPort } from "./output_port.ts";
import type { Opening } from "./port.ts";
import { type Voice, VoiceRing } from "./voice_ring.ts";
import { wakeOn } from "./waiter.ts";

const RING_SECONDS = 6;
/** For a device whose rate is above XAudio2's limit. XAudio2 converts to that one. */
const HIGHEST_USUAL_RATE = 192_000;
/** A WAV file's format chunk is a WAVEFORMATEX after this many bytes. */
const CHUNK_HEADER_BYTES = 8;
/** In milliseconds: a quarter of XAudio2's pass. */
const POLL_INTERVAL = 2.5;
const E_OUTOFMEMORY = 0x8007000e;

const struct = ({ bytes }: { bytes: number }) => new DataView(new ArrayBuffer(bytes));

function voiceOver(source: ComObject<typeof IXAudio2SourceVoice>, address: bigint): Voice {
  const state = struct(XAUDIO2_VOICE_STATE);
  const buffer = struct(XAUDIO2_BUFFER);
  return {
    get playedFrames() {
      source.GetState(state, 0);
      return Number(state.getBigUint64(XAUDIO2_VOICE_STATE.SamplesPlayed, true));
    },
    get queuedBuffers() {
      source.GetState(state, 0);
      return state.getUint32(XAUDIO2_VOICE_STATE.BuffersQueued, true);
    },
    submit(offset, length) {
      buffer.setUint32(XAUDIO2_BUFFER.AudioBytes, length, true);
      buffer.setBigUint64(XAUDIO2_BUFFER.pAudioData, address + BigInt(offset), true);
      source.SubmitSourceBuffer(buffer, null);
    },
  };
}

/**
 * One source voice on an XAudio2 engine of its own.
 *
 * XAudio2 gives news only by calling back on its own thread, which would have to wait for ours. So
 * the voice is polled, and the WASAPI stream underneath, which is never started, tells the device's
 * format and its loss.
 */
export class XAudio2OutputPort extends WindowsOutputPort {
  readonly capacityFrames: number;
  readonly #engine: ComObject<typeof IXAudio2>;
  readonly #ring: VoiceRing;
  readonly #performance = struct(XAUDIO2_PERFORMANCE_DATA);
  readonly #leastDelayFrames: number;

  constructor(opening: Opening) {
    super(opening);
    const { id, isDefault, resources } = opening;
    const isTooFast = this.format.sampleRate > XAUDIO2.XAUDIO2_MAX_SAMPLE_RATE;
    const sampleRate = isTooFast ? HIGHEST_USUAL_RATE : this.format.sampleRate;
    const format = this.format = floatFormat({ ...this.format, sampleRate });
    this.periodFrames = Math.floor(sampleRate / XAUDIO2.XAUDIO2_QUANTUM_DENOMINATOR);
    this.delayFrames = this.#leastDelayFrames = this.delayFrames + this.periodFrames;

    // JavaScript's memory is freed when its thread ends, and XAudio2 may still be reading then.
    const length = RING_SECONDS * sampleRate * this.frameBytes;
    const memory = resources.adopt(ole32().CoTaskMemAlloc(BigInt(length)), ole32().CoTaskMemFree);
    if (memory === null) throw new ComError("CoTaskMemAlloc", E_OUTOFMEMORY);

    const { XAudio2Create } = loadXAudio2().symbols;
    const engine = this.#engine = resources.use(
      objectFrom(
        IXAudio2,
        (out) => check("XAudio2Create", XAudio2Create(out, 0, XAUDIO2.Processor1)),
      ),
    );
    const device = isDefault ? null : toWideString(id);
    const category = XAUDIO2.AudioCategory_Other;
    resources.use(objectFrom(
      IXAudio2MasteringVoice,
      (out) =>
        engine.CreateMasteringVoice(out, format.channels, sampleRate, 0, device, null, category),
    ));
    const wave = buildFormat(format).slice(CHUNK_HEADER_BYTES);
    const unconverted = XAUDIO2.XAUDIO2_VOICE_NOPITCH | XAUDIO2.XAUDIO2_VOICE_NOSRC;
    const source = resources.use(objectFrom(
      IXAudio2SourceVoice,
      (out) => engine.CreateSourceVoice(out, wave, unconverted, 1, null, null, null),
    ));
    source.Start(0, 0);

    this.#ring = new VoiceRing(
      voiceOver(source, Deno.UnsafePointer.value(memory)),
      new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(memory, length)),
      this.frameBytes,
      this.periodFrames,
    );
    this.capacityFrames = this.#ring.capacityFrames;
    resources.defer(wakeOn(this));
  }

  get pollAfter(): number {
    return this.knownFrames > 0 ? POLL_INTERVAL : Infinity;
  }

  protected override check(now: number): void {
    super.check(now);
    this.#engine.GetPerformanceData(this.#performance);
    const told = this.#performance.getUint32(
      XAUDIO2_PERFORMANCE_DATA.CurrentLatencyInSamples,
      true,
    );
    this.delayFrames = Math.max(this.#leastDelayFrames, told);
  }

  protected countQueued(): number {
    return this.#ring.queuedFrames;
  }

  protected append(bytes: Uint8Array): void {
    this.#ring.write(bytes);
  }

  protected takeBack(): number {
    return this.#ring.takeBack();
  }
}

import type { OpusEncoderSettings } from "../../codec/opus/settings.ts";

/** The settings that follow the reported loss, unless the caller has fixed them. */
export const ADAPTED_SETTINGS = ["fec", "expectedLoss", "bitrate"] as const;
export type AdaptedSetting = typeof ADAPTED_SETTINGS[number];

/**
 * How far each report moves the estimate. Loss comes in spells and a report covers few packets, so
 * one that fell as fast as it rose would drop the protection between two bad seconds.
 */
const RISE = 0.5, FALL = 0.1;
/** FEC starts and stops at these losses. With one threshold, the encoder's mode would flap. */
const FEC_ON = 0.01, FEC_OFF = 0.003;
/** In percent. libopus protects no better when it expects more, and only sounds worse. */
const MAX_EXPECTED_LOSS = 30;
/**
 * Google's congestion control (draft-ietf-rmcat-gcc, section 6): a loss above the first means a
 * full link, which FEC would only fill more. Below the second there is room to grow again.
 */
const CONGESTED = 0.1, CLEAR = 0.02, GROWTH = 1.08;
/** In bits per second for each channel. With less, libopus has no room for FEC in wideband. */
const LEAST_BITRATE = 20_000;

/** Chooses an Opus encoder's FEC and bitrate. With no loss, they stay as they started. */
export class LossAdapter {
  readonly #start: OpusEncoderSettings;
  readonly #free: readonly AdaptedSetting[];
  readonly #fullBitrate: number;
  readonly #leastBitrate: number;
  #loss = 0;
  #protects = false;
  #bitrate: number;

  /** `fullBitrate` is what the encoder uses with the settings of `start`. */
  constructor(
    start: OpusEncoderSettings,
    fixed: readonly AdaptedSetting[],
    fullBitrate: number,
    channels: number,
  ) {
    this.#start = start;
    const carriesFec = start.application !== "low-delay" && (start.frameDuration ?? 20) >= 10;
    const mayProtect = carriesFec && (start.fec || !fixed.includes("fec"));
    this.#free = ADAPTED_SETTINGS.filter((name) =>
      !fixed.includes(name) && (name === "bitrate" || mayProtect)
    );
    this.#bitrate = this.#fullBitrate = fullBitrate;
    this.#leastBitrate = Math.min(fullBitrate, LEAST_BITRATE * channels);
  }

  /** Takes the loss of one report, from 0 to 1, and gives the settings that are not fixed. */
  update(loss: number): OpusEncoderSettings {
    this.#loss += (loss > this.#loss ? RISE : FALL) * (loss - this.#loss);
    this.#protects = this.#loss >= (this.#protects ? FEC_OFF : FEC_ON);
    if (loss > CONGESTED) {
      this.#bitrate = Math.max(this.#leastBitrate, this.#bitrate * (1 - loss / 2));
    } else if (loss < CLEAR) this.#bitrate = Math.min(this.#fullBitrate, this.#bitrate * GROWTH);

    const { fec = false, expectedLoss = fec ? 10 : 0, bitrate = "auto" } = this.#start;
    const measured = this.#protects ? Math.min(MAX_EXPECTED_LOSS, Math.ceil(100 * this.#loss)) : 0;
    const wanted = {
      fec: fec || this.#protects,
      expectedLoss: Math.max(expectedLoss, measured),
      bitrate: this.#bitrate < this.#fullBitrate ? Math.round(this.#bitrate) : bitrate,
    };
    return Object.fromEntries(this.#free.map((name) => [name, wanted[name]]));
  }
}

/** The summary that encoders put in the first frame of an MP3 file. */
import { FRAME_HEADER_BYTES, type FrameHeader } from "../../codec/mp3/packet.ts";
import { bigEndianValue, hasText, idAt } from "../../io/bytes.ts";

/** From a Xing, Info or VBRI frame, which holds no audio. */
export interface Summary {
  readonly frameCount: number | null;
  readonly bytes: number | null;
  readonly constantBitrate: boolean;
  /** Decoded PCM frames to drop at each end. */
  readonly startTrim: number;
  readonly endTrim: number;
  /** Whether its encoder is known to leave the summary's own frame out of `frameCount`. */
  readonly countIsCertain: boolean;
}

/** For mono and stereo in MPEG-1, then in MPEG-2 and 2.5. */
const SIDE_INFO_BYTES = [[17, 32], [9, 17]];

/** The filter bank's delay, which every layer III decoder adds to the encoder's own. */
const DECODER_DELAY_FRAMES = 529;

/** LAME from version 3.99 on, and ffmpeg. */
const CERTAIN_ENCODERS = /^(LAME(3\.99|3\.1\d\d|[4-9])|L3\.99|Lav[fc])/;

const integerAt = (frame: Uint8Array, at: number) => bigEndianValue(frame.subarray(at, at + 4));

export function parseSummary(frame: Uint8Array, header: FrameHeader): Summary | null {
  if (header.layer !== 3) return null;
  let at = FRAME_HEADER_BYTES +
    SIDE_INFO_BYTES[header.frames === 1152 ? 0 : 1][header.channels - 1];
  const constantBitrate = hasText(frame, at, "Info");
  if (hasText(frame, 36, "VBRI")) {
    const [bytes, frameCount] = [integerAt(frame, 46) || null, integerAt(frame, 50) || null];
    return { frameCount, bytes, constantBitrate, startTrim: 0, endTrim: 0, countIsCertain: false };
  }
  if (!constantBitrate && !hasText(frame, at, "Xing")) return null;
  const flags = integerAt(frame, at += 4);
  const frameCount = flags & 1 ? integerAt(frame, at += 4) || null : null;
  const bytes = flags & 2 ? integerAt(frame, at += 4) || null : null;
  at += 4 + (flags & 4 ? 100 : 0) + (flags & 8 ? 4 : 0);
  const gapless = /^(LAME|Lav[fc]|L3\.9)/.test(idAt(frame, at));
  const trims = integerAt(frame, at + 20);
  return {
    frameCount,
    bytes,
    constantBitrate,
    startTrim: gapless ? (trims >> 12 & 0xfff) + DECODER_DELAY_FRAMES : 0,
    endTrim: gapless ? Math.max(0, (trims & 0xfff) - DECODER_DELAY_FRAMES) : 0,
    countIsCertain: CERTAIN_ENCODERS.test(idAt(frame, at, 9)),
  };
}

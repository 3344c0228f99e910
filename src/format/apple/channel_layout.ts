/** Core Audio's channel layout, which AIFF, CAF and QuickTime files all hold in the same form. */
import { viewOf } from "../../io/bytes.ts";
import { type AudioFormat, type ChannelPosition, SPEAKERS } from "../../pcm/format.ts";

const BY_DESCRIPTIONS = 0;
const BY_BITMAP = 1;
const HEADER_BYTES = 12;
const DESCRIPTION_BYTES = 20;
export const MAX_LAYOUT_BYTES = HEADER_BYTES + 255 * DESCRIPTION_BYTES;

/** Rear surrounds. Beside them, the plain surrounds, here BL and BR, stand at the sides. */
const REAR_LABELS: Readonly<Record<number, string>> = { 33: "RL", 34: "RR" };
const BESIDE_REARS: Readonly<Record<string, string>> = { BL: "SL", BR: "SR", RL: "BL", RR: "BR" };

/** By the upper half of the layout's tag. */
const LAYOUTS: Readonly<Record<number, string>> = {
  108: "FL FR BL BR",
  109: "FL FR BL BR FC",
  110: "FL FR BL BR FC BC",
  111: "FL FR BL BR FC BC SL SR",
  112: "FL FR BL BR TFL TFR TBL TBR",
  113: "FL FR FC",
  114: "FC FL FR",
  115: "FL FR FC BC",
  116: "FC FL FR BC",
  117: "FL FR FC BL BR",
  118: "FL FR BL BR FC",
  119: "FL FC FR BL BR",
  120: "FC FL FR BL BR",
  121: "FL FR FC LFE BL BR",
  122: "FL FR BL BR FC LFE",
  123: "FL FC FR BL BR LFE",
  124: "FC FL FR BL BR LFE",
  125: "FL FR FC LFE BL BR BC",
  126: "FL FR FC LFE BL BR FLC FRC",
  127: "FC FLC FRC FL FR BL BR LFE",
  128: "FL FR FC LFE SL SR BL BR",
  129: "FL FR BL BR FC LFE FLC FRC",
  131: "FL FR BC",
  132: "FL FR BL BR",
  133: "FL FR LFE",
  134: "FL FR LFE BC",
  135: "FL FR LFE BL BR",
  136: "FL FR FC LFE",
  137: "FL FR FC LFE BC",
  138: "FL FR BL BR LFE",
  139: "FL FR BL BR FC BC",
  140: "FL FR SL SR FC BL BR",
  141: "FC FL FR BL BR BC",
  142: "FC FL FR BL BR BC LFE",
  143: "FC FL FR SL SR BL BR",
  144: "FC FL FR SL SR BL BR BC",
  148: "FL FR BL BR FC FLC FRC",
  149: "FC LFE",
  150: "FL FC FR",
  151: "FL FC FR BC",
  152: "FL FC FR LFE",
  153: "FL FR BC LFE",
  154: "FL FC FR BC LFE",
  155: "FL FC FR BL BR BC",
  156: "FL FC FR SL SR BL BR",
  157: "FL FC FR BL BR LFE BC",
  160: "FL FC FR SL SR LFE BL BR",
  168: "FC FL FR LFE",
  169: "FC FL FR BC LFE",
  183: "FC FL FR SL SR BL BR LFE",
};

/** Ambisonics, and channels that are only numbered. */
const WITHOUT_SPEAKERS = [107, 147, 190, 191];

function describedSpeakers(view: DataView): (string | undefined)[] {
  const room = Math.floor((view.byteLength - HEADER_BYTES) / DESCRIPTION_BYTES);
  const names = Array.from({ length: Math.min(view.getUint32(8), room, 255) }, (_, i) => {
    const label = view.getUint32(HEADER_BYTES + i * DESCRIPTION_BYTES);
    return SPEAKERS[label - 1] ?? REAR_LABELS[label];
  });
  const hasRears = names.some((name) => /^R[LR]$/.test(name));
  return hasRears ? names.map((name) => BESIDE_REARS[name] ?? name) : names;
}

/**
 * The speaker of each channel, or `undefined` where the usual layout is the best guess. ffmpeg
 * names a layout by its set of speakers and stores them in WAV's order whatever the name says.
 */
export function parseChannelLayout(
  body: Uint8Array | undefined,
  channels: number,
  byFfmpeg: boolean,
): AudioFormat["layout"] | undefined {
  if (!body || body.length < HEADER_BYTES || channels === 1) return undefined;
  const view = viewOf(body);
  const tag = view.getUint16(0);
  if (channels > 2 && WITHOUT_SPEAKERS.includes(tag)) return null;
  let names: (string | undefined)[] = LAYOUTS[tag]?.split(" ") ?? [];
  if (tag === BY_DESCRIPTIONS) names = describedSpeakers(view);
  else if (tag === BY_BITMAP) names = SPEAKERS.filter((_, bit) => view.getUint32(4) >> bit & 1);
  else if (byFfmpeg) names = SPEAKERS.filter((speaker) => names.includes(speaker));
  const speakers = new Set(names.filter((name) => SPEAKERS.includes(name as ChannelPosition)));
  const isWhole = names.length === channels && speakers.size === channels;
  return isWhole ? [...speakers] as ChannelPosition[] : undefined;
}

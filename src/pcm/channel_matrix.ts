/** Decides how much of each input channel goes to each output channel. */
import { invalidOption } from "../core/checks.ts";
import { type AudioFormat, type ChannelPosition, sameLayout } from "./format.ts";

/** Gains as `matrix[output][input]`. */
export type ChannelMatrix = readonly (readonly number[])[];

/** Speakers that can play the part of a missing one, and the gain for each of them. */
type StandIn = readonly [gain: number, ...speakers: ChannelPosition[]];

/** -3 dB, which keeps the power of a channel that is split in two. */
const HALF_POWER = Math.SQRT1_2;

/** Best first. The gains are those of ITU-R BS.775 and ffmpeg; as there, LFE has no stand-in. */
const STAND_INS: Partial<Record<ChannelPosition, readonly StandIn[]>> = {
  FL: [[HALF_POWER, "FC"], [1, "FLC"], [1, "SL"], [1, "BL"]],
  FR: [[HALF_POWER, "FC"], [1, "FRC"], [1, "SR"], [1, "BR"]],
  FC: [[HALF_POWER, "FL", "FR"]],
  FLC: [[1, "FL"], [HALF_POWER, "FC"]],
  FRC: [[1, "FR"], [HALF_POWER, "FC"]],
  BL: [[HALF_POWER, "BC"], [HALF_POWER, "SL"], [HALF_POWER, "FL"], [0.5, "FC"]],
  BR: [[HALF_POWER, "BC"], [HALF_POWER, "SR"], [HALF_POWER, "FR"], [0.5, "FC"]],
  SL: [[HALF_POWER, "BL"], [HALF_POWER, "BC"], [HALF_POWER, "FL"], [0.5, "FC"]],
  SR: [[HALF_POWER, "BR"], [HALF_POWER, "BC"], [HALF_POWER, "FR"], [0.5, "FC"]],
  BC: [[HALF_POWER, "BL", "BR"], [HALF_POWER, "SL", "SR"], [0.5, "FL", "FR"], [0.5, "FC"]],
};

/** The side and back pairs are two names for the surrounds of a layout that has only one pair. */
const TWINS: Partial<Record<ChannelPosition, ChannelPosition>> = {
  BL: "SL",
  BR: "SR",
  SL: "BL",
  SR: "BR",
};

// deno-fmt-ignore
const BENEATH: Partial<Record<ChannelPosition, ChannelPosition>> = {
  TC: "FC", TFL: "FL", TFC: "FC", TFR: "FR", TBL: "BL", TBC: "BC", TBR: "BR",
};

/** The gain of one input speaker in each output channel. */
function place(
  speaker: ChannelPosition,
  from: readonly ChannelPosition[],
  to: readonly ChannelPosition[],
): number[] {
  const at = (gain: number, ...speakers: ChannelPosition[]) =>
    to.map((s) => speakers.includes(s) ? gain : 0);
  if (to.includes(speaker) || speaker === "LFE") return at(1, speaker);
  const twin = TWINS[speaker];
  if (twin && to.includes(twin) && !from.includes(twin)) return at(1, twin);
  const beneath = BENEATH[speaker];
  if (beneath) return place(beneath, from, to).map((gain) => gain * HALF_POWER);
  const standIn = STAND_INS[speaker]?.find(([, ...all]) => all.every((s) => to.includes(s)));
  if (standIn) return at(...standIn);
  return to.map((other) => other === "LFE" ? 0 : 1 / Math.sqrt(to.length));
}

/** A lone channel plays at full level from its own speaker, or else from the front. */
function placeMono(speaker: ChannelPosition, to: AudioFormat): number[] {
  const choices: ChannelPosition[][] = [[speaker], ["FL", "FR"], ["FC"]];
  const speakers = choices.find((all) => all.every((s) => to.layout?.includes(s)));
  return Array.from(
    { length: to.channels },
    (_, i) => Number(speakers ? speakers.includes(to.layout![i]) : i < 2),
  );
}

/** One list of gains for each input channel. */
function placeAll(from: AudioFormat, to: AudioFormat): number[][] {
  const { layout } = from;
  if (from.channels === 1) return [placeMono(layout?.[0] ?? "FC", to)];
  if (layout && to.channels === 1) return layout.map((speaker) => place(speaker, layout, ["FC"]));
  if (layout && to.layout) return layout.map((speaker) => place(speaker, layout, to.layout!));
  // With no positions to go by, channels keep their numbers and wrap round, so that none is lost.
  return Array.from(
    { length: from.channels },
    (_, input) => Array.from({ length: to.channels }, (_, i) => Number(i === input % to.channels)),
  );
}

/** The matrix between two layouts, scaled so that no output clips. `null` if they are the same. */
export function defaultMatrix(from: AudioFormat, to: AudioFormat): ChannelMatrix | null {
  if (from.channels === to.channels && sameLayout(from.layout, to.layout)) return null;
  const columns = placeAll(from, to);
  const rows = columns[0].map((_, output) => columns.map((gains) => gains[output]));
  const loudest = Math.max(1, ...rows.map((row) => row.reduce((sum, gain) => sum + gain)));
  return rows.map((row) => row.map((gain) => gain / loudest));
}

/** Checks a user's matrix. */
export function checkMatrix(matrix: unknown, from: AudioFormat, to: AudioFormat): ChannelMatrix {
  const isRow = (row: unknown) =>
    Array.isArray(row) && row.length === from.channels && [...row].every(Number.isFinite);
  if (Array.isArray(matrix) && matrix.length === to.channels && [...matrix].every(isRow)) {
    return matrix;
  }
  const accepts = `${to.channels} × ${from.channels} finite gains ` +
    "(an array for each output channel, with a number for each input channel)";
  throw invalidOption("matrix", accepts, matrix);
}

/**
 * For a matrix that only copies channels, the input of each output, or -1 for silence. Otherwise
 * `null`.
 */
export function routesOf(matrix: ChannelMatrix): number[] | null {
  const routes = matrix.map((row) => row.indexOf(1));
  const copies = matrix.every((row, i) => row.every((gain, j) => gain === 0 || j === routes[i]));
  return copies ? routes : null;
}

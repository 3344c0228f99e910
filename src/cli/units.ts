/** Numbers as people type them: `44.1kHz`, `32kbps`, `20ms`, `1:30`, `50%`, `mono`. */

interface Quantity {
  /** Completes "--flag must be …". */
  readonly accepts: string;
  /** `text` is in lower case and has no spaces. Gives `undefined` for what it does not know. */
  parse(text: string): number | undefined;
}

const DECIMAL = String.raw`\d+\.?\d*|\.\d+`;
const WITH_UNIT = new RegExp(`^(${DECIMAL})(k?)(.*)$`);
const CLOCK_TIME = /^(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)$/;
const SPELLED_TIME = new RegExp(
  `^(?=.)(?:(${DECIMAL})h)?(?:(${DECIMAL})m(?:in)?)?(?:(${DECIMAL})s(?:ec)?)?(?:(${DECIMAL})ms)?$`,
);
const DECIBELS = new RegExp(`^([+-]?(?:${DECIMAL}))db$`);
const CHANNEL_NAMES = new Map([["mono", 1], ["stereo", 2], ["5.1", 6], ["7.1", 8]]);

/** Moves the decimal point in the text, since 22.05 * 1000 need not be a whole number. */
const shifted = (digits: string, places: number): number => Number(`${digits}e${places}`);

/** A number, perhaps with a `k` for a thousand, and with no unit or one of `units`. */
function plain(text: string, units: readonly string[] = []): number | undefined {
  const [, digits, kilo, unit] = WITH_UNIT.exec(text) ?? [];
  if (unit === "" || units.includes(unit)) return shifted(digits, kilo ? 3 : 0);
}

/** A time that tells its own unit, in milliseconds. */
function time(text: string): number | undefined {
  const match = CLOCK_TIME.exec(text) ?? SPELLED_TIME.exec(text);
  if (!match) return undefined;
  const [, hours = "0", minutes = "0", seconds = "0", milliseconds = "0"] = match;
  return shifted(hours, 3) * 3600 + shifted(minutes, 3) * 60 + shifted(seconds, 3) +
    Number(milliseconds);
}

function gain(text: string): number | undefined {
  const decibels = DECIBELS.exec(text)?.[1];
  if (decibels !== undefined) return 10 ** (Number(decibels) / 20);
  const percent = text.endsWith("%") ? plain(text.slice(0, -1)) : undefined;
  return percent === undefined ? plain(text) : percent / 100;
}

/** By the name that `--help` gives the value. Both kinds of time come out in milliseconds. */
const QUANTITIES: Readonly<Record<string, Quantity>> = {
  MS: {
    accepts: "a time such as 20, 20ms or 0.5s",
    parse: (text) => plain(text) ?? time(text),
  },
  SECONDS: {
    accepts: "a time such as 90, 1:30, 1m30s or 500ms",
    parse(text) {
      const seconds = plain(text);
      return seconds === undefined ? time(text) : seconds * 1000;
    },
  },
  HZ: { accepts: "a rate such as 48000 or 44.1kHz", parse: (text) => plain(text, ["hz"]) },
  BITS: {
    accepts: "a bitrate such as 64000, 64k or 64kbps",
    parse: (text) => plain(text, ["bps", "b/s", "bit/s", "bits/s", "bit", "b"]),
  },
  GAIN: { accepts: "a gain such as 0.5, 50% or -6dB", parse: gain },
  CHANNELS: {
    accepts: "a number, mono, stereo, 5.1 or 7.1",
    parse: (text) => CHANNEL_NAMES.get(text) ?? plain(text, ["ch"]),
  },
};

const COUNT: Quantity = { accepts: "a number that is not negative", parse: plain };

export function quantity(name: string | null): Quantity {
  return QUANTITIES[name ?? ""] ?? COUNT;
}

/** From the options that commands share to the library's. */
import type {
  AudioFormat,
  AudioFormatInit,
  AudioSource,
  DeviceOptions,
  OpenAudioOptions,
  OpusEncoderSettings,
  SampleFormat,
  SaveAudioOptions,
} from "../../mod.ts";
import type { CallDeviceOptions, JitterBufferOptions } from "../live/mod.ts";
import type { VoiceOptions } from "../voice/mod.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { stdoutError, tell } from "./terminal.ts";
import type { Flag } from "./usage.ts";

const ORDERS = { le: "little", be: "big" } as const;
const EXTENSIONS: Record<string, SaveAudioOptions["type"]> = {
  wav: "wav",
  wave: "wav",
  flac: "flac",
  opus: "opus",
  ogg: "opus",
  oga: "opus",
  raw: "raw",
  pcm: "raw",
};

/** People ask for these, and should hear that the fault is not in how they asked. */
const READ_ONLY = /^(mp[234]|m4[ab]|aac|alac|wma|webm|mk[av]|aif[fc]?|au|caf|vorbis|w64|amr|ac3)$/;

function defined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}

function samples(args: Arguments, flag: "format" | "raw-format"): Partial<AudioFormatInit> {
  const text = args.text(flag);
  if (text === undefined) return {};
  // As ffmpeg, ALSA and telephone people write them: pcm_s16le, S16_LE, u-law.
  const name = text.toLowerCase().replace(/^pcm_|[-_]/g, "").replace(/^[uµμ]law$/, "mulaw");
  const match = /^(?:(u8|mulaw|alaw)|(s16|s24|s32|f32|f64)(le|be)?)$/.exec(name);
  if (!match) {
    const accepts = "u8, mulaw, alaw, or s16, s24, s32, f32 or f64 with le or be";
    throw new UsageError(`--${flag} must be ${accepts}, not "${text}".`);
  }
  const sampleFormat = (match[1] ?? match[2]) as SampleFormat;
  return { sampleFormat, byteOrder: ORDERS[(match[3] ?? "le") as keyof typeof ORDERS] };
}

/** As `--format` takes it. */
export function formatName({ sampleFormat, byteOrder }: AudioFormatInit): string {
  const order = /\d\d/.test(sampleFormat) ? (byteOrder === "big" ? "be" : "le") : "";
  return sampleFormat + order;
}

export function describeFormat(format: AudioFormat): string {
  const { sampleRate, channels } = format;
  return `${sampleRate} Hz, ${channels} channel${channels > 1 ? "s" : ""}, ${formatName(format)}`;
}

export function source(operand: string): AudioSource {
  return operand === "-" ? Deno.stdin.readable : operand;
}

export function readSettings(
  args: Arguments,
): Pick<OpenAudioOptions, "raw" | "strict" | "onWarning"> {
  const isRaw = args.has("raw-format") || args.has("raw-rate") || args.has("raw-channels");
  const raw: AudioFormatInit = {
    sampleRate: args.number("raw-rate") ?? 48000,
    channels: args.number("raw-channels") ?? 2,
    sampleFormat: "s16",
    byteOrder: "little",
    ...samples(args, "raw-format"),
  };
  return {
    raw: isRaw ? raw : undefined,
    strict: args.has("strict"),
    onWarning: (warning) => tell(`warning: ${warning.message}`),
  };
}

/** For an option that is valid for the command, but that this job has no use for. */
export function warnUnused(args: Arguments, flag: Flag, why: string): void {
  if (args.has(flag)) tell(`warning: --${flag} has no effect ${why}.`);
}

/** Only those that were given, so that a command can have defaults of its own. */
export function voiceSettings(args: Arguments): VoiceOptions {
  return defined({
    echoCancellation: args.has("echo-cancellation") || undefined,
    noiseSuppression: args.has("noise-suppression") || undefined,
    autoGainControl: args.has("auto-gain-control") || undefined,
  });
}

export function opusSettings(args: Arguments): OpusEncoderSettings {
  return defined({
    bitrate: args.word("bitrate") === "auto" ? "auto" : args.number("bitrate"),
    frameDuration: args.number("frame") as OpusEncoderSettings["frameDuration"],
  });
}

function stdout(): WritableStream<Uint8Array> {
  return new WritableStream({
    async write(bytes) {
      try {
        for (let at = 0; at < bytes.length;) at += await Deno.stdout.write(bytes.subarray(at));
      } catch (cause) {
        throw stdoutError(cause);
      }
    },
  });
}

export interface WriteSettings {
  readonly destination: string | WritableStream<Uint8Array>;
  /** What the PCM should be turned into before it is saved. */
  readonly as: Partial<AudioFormatInit>;
  readonly save: Pick<SaveAudioOptions, "type" | "opus" | "overwrite">;
}

function outputType(args: Arguments, operand: string): SaveAudioOptions["type"] {
  const extension = operand === "-" ? "raw" : /\.(\w+)$/.exec(operand)?.[1].toLowerCase() ?? "";
  const name = args.word("to")?.replace(/^\./, "") ?? extension;
  if (Object.hasOwn(EXTENSIONS, name)) return EXTENSIONS[name];
  const wayOut = args.has("to")
    ? "--to must be one of wav, flac, opus, raw."
    : "End the name in .wav, .flac, .opus, .ogg or .raw, or pass --to.";
  if (READ_ONLY.test(name)) {
    throw new UsageError(`cannot write ${name.toUpperCase()}, only read it. ${wayOut}`);
  }
  throw new UsageError(
    args.has("to")
      ? `cannot write "${args.text("to")}". ${wayOut}`
      : `cannot tell what to write to "${operand}". ${wayOut}`,
  );
}

export function writeSettings(args: Arguments, operand: string): WriteSettings {
  const type = outputType(args, operand);
  if (operand === "-" && Deno.stdout.isTerminal() && !args.has("force")) {
    throw new UsageError("stdout is a terminal. Redirect it, or pass --force.");
  }
  if (type === "opus") args.refuse(["format"], "does not apply to Opus");
  else args.refuse(["bitrate", "frame"], "only applies to Opus output");
  const stored = type === "opus" ? { sampleFormat: "f32" } as const : samples(args, "format");
  if (type === "wav" && stored.byteOrder === "big") {
    throw new UsageError("WAV is written little-endian. Use a --format that ends in le, or .raw.");
  }
  if (type === "flac" && !/^(u8|s\d+)$/.test(stored.sampleFormat ?? "s16")) {
    throw new UsageError("FLAC holds integers. Use a --format of u8, s16, s24 or s32, or .wav.");
  }
  return {
    destination: operand === "-" ? stdout() : operand,
    as: defined({ sampleRate: args.number("rate"), channels: args.number("channels"), ...stored }),
    save: {
      type,
      opus: type === "opus" ? opusSettings(args) : undefined,
      overwrite: args.has("force"),
    },
  };
}

export async function deviceSettings(
  args: Arguments,
): Promise<Pick<DeviceOptions, "device" | "provider">> {
  const device = args.text("device");
  const provider = args.choice("provider", [
    "pulse",
    "sdl2",
    "openal",
    "wasapi",
    "xaudio2",
    "virtual",
  ]);
  if (provider !== "virtual") return { device, provider };
  const { VirtualProvider } = await import("../testing/mod.ts");
  return { device, provider: new VirtualProvider({ destination: new WritableStream() }) };
}

/** What `call` and `answer` share: both devices, the voice options and the delay. */
export async function conversationSettings(
  args: Arguments,
): Promise<CallDeviceOptions & VoiceOptions & JitterBufferOptions> {
  const { device, provider } = await deviceSettings(args);
  return {
    ...voiceSettings(args),
    echoCancellation: !args.has("headset"),
    provider,
    inputDevice: args.text("input-device") ?? device,
    outputDevice: args.text("output-device") ?? device,
    lowDelay: args.has("low-delay"),
    latency: args.number("latency"),
    minDelay: args.number("min-delay"),
  };
}

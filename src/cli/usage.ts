/** The commands and their options: what is parsed and what `--help` prints. */

/** The name of each option's value, or `null` for a switch; and what it does. */
export const FLAGS = {
  "device": ["NAME", "a device's name, or a part of it"],
  "provider": ["NAME", "pulse, wasapi, xaudio2, sdl2, openal, or virtual (no sound)"],
  "latency": ["MS", "the most audio to hold back"],
  "mode": ["MODE", "queue or callback"],
  "start": ["SECONDS", "where to begin, such as 90 or 1:30"],
  "volume": ["GAIN", "0 to 16, or such as 50% or -6dB; 1 leaves it as it is"],
  "duration": ["SECONDS", "stop after this long"],
  "rate": ["HZ", "the output's sample rate, such as 44100 or 44.1kHz"],
  "channels": ["CHANNELS", "the output's channels: a number, mono or stereo"],
  "format": ["FORMAT", "u8, s16le, s16be, s24le, s32le, f32le, f64le, mulaw, alaw, …"],
  "bitrate": ["BITS", "Opus bits per second, such as 64000 or 64kbps"],
  "frame": ["MS", "Opus frame length, 2.5 to 120"],
  "to": ["TYPE", "wav, flac, opus or raw; otherwise told from the extension"],
  "force": [null, "overwrite the output"],
  "raw-format": ["FORMAT", "read PCM with no header (default s16le)"],
  "raw-rate": ["HZ", "its sample rate (default 48000)"],
  "raw-channels": ["CHANNELS", "its channels (default 2)"],
  "strict": [null, "fail on a damaged file instead of warning"],
  "low-delay": [null, "pick the settings for the least delay"],
  "live": [null, "over tcp:// and ws://, keep to real time instead of losing nothing"],
  "min-delay": ["MS", "the least delay that the jitter buffer aims for"],
  "payload-type": ["N", "RTP payload type (default 111)"],
  "codec": ["CODEC", "opus, or for telephones pcmu or pcma"],
  "rtcp": ["WHERE", "where reports go: auto, same-port, next-port or off"],
  "local-port": ["PORT", "the port to send from (default: any)"],
  "listen": [null, "wait for a caller at URL"],
  "headset": [null, "cancel no echo, which saves delay"],
  "input-device": ["NAME", "the microphone, if --device does not name both"],
  "output-device": ["NAME", "the speaker, likewise"],
  "sdp": ["FILE", "write the RTP session's description there"],
  "out": ["FILE", "write there instead of playing"],
  "echo-cancellation": [null, "remove from the microphone what this command plays"],
  "noise-suppression": [null, "remove from the microphone what is not speech"],
  "auto-gain-control": [null, "bring quiet and loud speech to one level"],
  "key-file": ["FILE", "the key for srtp://, as the key command writes it"],
  "token-file": ["FILE", "the bearer token for a WHIP or WHEP server"],
  "host": ["ADDRESS", "the address to listen on (default 127.0.0.1)"],
  "port": ["N", "the TCP port of the page and the UDP port of the sound (default: any)"],
  "tls-cert": ["FILE", "serve the page over https, with this PEM certificate"],
  "tls-key": ["FILE", "the private key of that certificate"],
  "gcm": [null, "make it for AES-GCM instead of AES-CM with HMAC-SHA1"],
  "json": [null, "print JSON"],
} as const;

export type Flag = keyof typeof FLAGS;

const DEVICE = ["device", "provider"] as const;
export const VOICE_FLAGS = ["echo-cancellation", "noise-suppression", "auto-gain-control"] as const;
/** Of all that use RTP, and of those that also send it. */
export const RTP_FLAGS = ["rtcp", "key-file"] as const;
export const RTP_SEND_FLAGS = ["codec", "payload-type", "local-port", ...RTP_FLAGS] as const;
export const RAW_FLAGS = ["raw-format", "raw-rate", "raw-channels"] as const;
export const INPUT_FLAGS = [...RAW_FLAGS, "strict"] as const;
export const OUTPUT_FLAGS = [
  "rate",
  "channels",
  "format",
  "bitrate",
  "frame",
  "to",
  "force",
] as const;

interface Usage {
  readonly operands: readonly string[];
  readonly summary: string;
  readonly flags: readonly Flag[];
}

export const COMMANDS = {
  play: {
    operands: ["IN..."],
    summary: "play files, folders, URLs, lists or stdin (-); keys: space, arrows, n, q",
    flags: [...DEVICE, "latency", "mode", "start", "volume", ...INPUT_FLAGS],
  },
  record: {
    operands: ["OUT"],
    summary: "record the microphone, until --duration or Ctrl+C",
    flags: [...DEVICE, "duration", ...VOICE_FLAGS, ...OUTPUT_FLAGS],
  },
  convert: {
    operands: ["IN", "OUT"],
    summary: "write IN as .wav, .flac, .opus, .ogg or .raw, or to stdout (-)",
    flags: ["start", "duration", ...OUTPUT_FLAGS, ...INPUT_FLAGS],
  },
  send: {
    operands: ["IN", "URL"],
    summary:
      "send IN, or mic, to tcp://, ws://, rtp:// or srtp://HOST:PORT, or by WHIP to http(s)://",
    flags: [
      "bitrate",
      "frame",
      "live",
      "low-delay",
      "latency",
      ...RTP_SEND_FLAGS,
      "token-file",
      "sdp",
      "force",
      ...DEVICE,
      ...VOICE_FLAGS,
      ...INPUT_FLAGS,
    ],
  },
  receive: {
    operands: ["URL"],
    summary:
      "play or write what comes to tcp://, ws://, rtp:// or srtp://, or by WHEP from http(s)://",
    flags: [
      "out",
      "live",
      "low-delay",
      "min-delay",
      "latency",
      "duration",
      "json",
      ...RTP_FLAGS,
      "token-file",
      ...DEVICE,
      ...RAW_FLAGS,
      ...OUTPUT_FLAGS,
    ],
  },
  call: {
    operands: ["URL"],
    summary: "talk with rtp:// or srtp://HOST:PORT, or wait there for a caller",
    flags: [
      "listen",
      "headset",
      "noise-suppression",
      "auto-gain-control",
      ...DEVICE,
      "input-device",
      "output-device",
      "bitrate",
      "frame",
      ...RTP_SEND_FLAGS,
      "low-delay",
      "min-delay",
      "latency",
      "duration",
      "json",
    ],
  },
  answer: {
    operands: [],
    summary: "serve a page from which a browser calls the microphone and the speaker",
    flags: [
      "host",
      "port",
      "tls-cert",
      "tls-key",
      "headset",
      "noise-suppression",
      "auto-gain-control",
      ...DEVICE,
      "input-device",
      "output-device",
      "bitrate",
      "frame",
      "low-delay",
      "min-delay",
      "latency",
      "duration",
      "json",
    ],
  },
  key: {
    operands: ["[FILE]"],
    summary: "make a fresh key for srtp://, and write it to FILE or stdout",
    flags: ["gcm"],
  },
  info: { operands: ["IN"], summary: "describe a file", flags: ["json", ...INPUT_FLAGS] },
  devices: { operands: [], summary: "list outputs and inputs", flags: ["json", "provider"] },
  doctor: { operands: [], summary: "show what is installed, and what is not", flags: ["json"] },
} as const satisfies Record<string, Usage>;

export type CommandName = keyof typeof COMMANDS;

function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join("\n");
}

export function synopsis(name: CommandName): string {
  return [name, ...COMMANDS[name].operands].join(" ");
}

export function help(name?: CommandName): string {
  if (name === undefined) {
    const names = Object.keys(COMMANDS) as CommandName[];
    const rows = names.map((name) => [synopsis(name), COMMANDS[name].summary] as const);
    return `Usage: audiopipe COMMAND [options]\n\n${table(rows)}\n\n` +
      "audiopipe COMMAND --help lists a command's options, and audiopipe --version tells the version.";
  }
  const { summary, flags }: Usage = COMMANDS[name];
  const rows = flags.map((flag) => [`--${flag} ${FLAGS[flag][0] ?? ""}`, FLAGS[flag][1]] as const);
  return `Usage: audiopipe ${synopsis(name)} [options]\n  ${summary}\n\n${table(rows)}`;
}

/** Picks the command, and turns its outcome into a message and an exit code. */
import { AudioError } from "../core/errors.ts";
import { Arguments, UsageError } from "./arguments.ts";
import { catchInterrupt } from "./interrupt.ts";
import { clearProgress, tell, writeError } from "./terminal.ts";
import { type CommandName, COMMANDS, help } from "./usage.ts";
import { VERSION } from "./version.ts";

type Command = (args: Arguments, signal: AbortSignal) => Promise<void>;

/** Each loads only what it uses: the whole package would delay the first sound by a fifth. */
const LOAD: Record<CommandName, () => Promise<Command>> = {
  play: async () => (await import("./play.ts")).run,
  record: async () => (await import("./record.ts")).run,
  convert: async () => (await import("./convert.ts")).run,
  send: async () => (await import("./send.ts")).run,
  receive: async () => (await import("./receive.ts")).run,
  call: async () => (await import("./call.ts")).run,
  answer: async () => (await import("./answer.ts")).run,
  key: async () => (await import("./key.ts")).run,
  info: async () => (await import("./reports.ts")).info,
  devices: async () => (await import("./reports.ts")).devices,
  doctor: async () => (await import("./reports.ts")).doctor,
};

/** The library's messages name its options; here they are flags. */
const AS_FLAGS: readonly (readonly [RegExp, string])[] = [
  [/^(latency|volume|bitrate|duration) must/, "--$1 must"],
  [/^frameDuration must/, "--frame must"],
  [/^payloadType must/, "--payload-type must"],
  [/^minDelay (must|is)/, "--min-delay $1"],
  [/^localPort must/, "--local-port must"],
  [/\b(with|pass) listen\b/, "$1 --listen"],
  [/^key must/, "the key in --key-file must"],
  [/createSrtpKey\(\) makes one\./, "Make one with: audiopipe key FILE"],
  [/It wants a token\./, "It wants a token: pass --token-file FILE."],
  [/Pass a token\./, "Pass --token-file FILE."],
  [/, or name a STUN or TURN server in iceServers/, ""],
  [/^sampleRate must/, "the rate must"],
  [
    /For raw PCM, state its format/,
    "For raw PCM, pass --raw-format, --raw-rate and --raw-channels",
  ],
  [/ask to overwrite it/, "pass --force"],
  [/ Open it again, or pass reopen: true.*/, ""],
];

function report(error: unknown): number {
  const message = error instanceof Error ? error.message : String(error);
  tell(AS_FLAGS.reduce((text, [name, flag]) => text.replace(name, flag), message));
  const misused = error instanceof AudioError && error.code === "invalid-option";
  return misused || error instanceof UsageError ? 2 : 1;
}

function commandNamed(name = ""): CommandName | undefined {
  const word = name.toLowerCase();
  return Object.hasOwn(COMMANDS, word) ? word as CommandName : undefined;
}

export async function run(argv: string[]): Promise<number> {
  const [name, ...rest] = argv;
  const command = commandNamed(name);
  const options = argv.includes("--") ? argv.slice(0, argv.indexOf("--")) : argv;
  const asks = (word: string, short: string) =>
    name?.toLowerCase() === word ||
    options.some((option) => [`--${word}`, short].includes(option.toLowerCase()));
  if (asks("help", "-h")) {
    console.log(help(command ?? commandNamed(rest[0])));
    return 0;
  }
  // After a command, -v would more likely be meant as "verbose" or "volume".
  if (asks("version", command ? "--version" : "-v")) {
    console.log(`audiopipe ${VERSION}`);
    return 0;
  }
  if (!command) {
    if (name !== undefined) tell(`there is no command "${name}".`);
    writeError(`${help()}\n`);
    return 2;
  }

  const interrupt = catchInterrupt();
  try {
    const args = new Arguments(command, rest);
    await (await LOAD[command]())(args, interrupt.signal);
    return interrupt.exitCode ?? 0;
  } catch (error) {
    // An interrupt breaks pipes and peers too, but a file that could not be completed is news.
    const isNews = error instanceof AudioError && error.code === "io";
    return interrupt.exitCode && !isNews ? interrupt.exitCode : report(error);
  } finally {
    clearProgress();
  }
}

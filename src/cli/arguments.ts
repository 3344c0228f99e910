import { type CommandName, COMMANDS, type Flag, FLAGS, synopsis } from "./usage.ts";

/** The command line is wrong, as opposed to the job having failed. */
export class UsageError extends Error {}

const MAX_SECONDS = 1e9;

function valueOf(flag: Flag, attached: string | undefined, rest: string[]): string {
  const [kind] = FLAGS[flag];
  if (!kind && attached !== undefined) throw new UsageError(`--${flag} takes no value.`);
  const value = attached ?? (kind && !rest[0]?.startsWith("--") ? rest.shift() : "");
  if (kind && !value) throw new UsageError(`--${flag} needs a value: --${flag} ${kind}`);
  return value!;
}

/** One command's operands and options. Values are checked as they are asked for. */
export class Arguments {
  readonly operands: string[] = [];
  readonly #values = new Map<Flag, string>();

  constructor(command: CommandName, args: string[]) {
    const flags: readonly Flag[] = COMMANDS[command].flags;
    const rest = [...args];
    for (let arg; (arg = rest.shift()) !== undefined;) {
      if (arg === "--") this.operands.push(...rest.splice(0));
      else if (arg === "-" || !arg.startsWith("-")) this.operands.push(arg);
      else {
        const [name, attached] = arg.split(/=(.*)/s);
        const flag = flags.find((flag) => name === `--${flag}`);
        if (!flag) throw new UsageError(`${command} has no option ${name}. See: ${command} --help`);
        this.#values.set(flag, valueOf(flag, attached, rest));
      }
    }
    if (this.operands.length !== COMMANDS[command].operands.length) {
      throw new UsageError(`usage: audiopipe ${synopsis(command)} [options]`);
    }
  }

  has(flag: Flag): boolean {
    return this.#values.has(flag);
  }

  text(flag: Flag): string | undefined {
    return this.#values.get(flag);
  }

  /** Not negative. A `k` multiplies by a thousand. */
  number(flag: Flag): number | undefined {
    const text = this.text(flag);
    if (text === undefined) return undefined;
    const match = /^(\d+\.?\d*|\.\d+)(k?)$/i.exec(text);
    if (match) return Number(match[1] + (match[2] ? "e3" : ""));
    throw new UsageError(`--${flag} must be a number that is not negative, not "${text}".`);
  }

  /** An option in seconds, in the milliseconds that the library takes. */
  milliseconds(flag: Flag): number | undefined {
    const seconds = this.number(flag);
    if (seconds === undefined) return undefined;
    if (seconds <= MAX_SECONDS) return seconds * 1000;
    throw new UsageError(`--${flag} must be at most ${MAX_SECONDS} seconds, not ${seconds}.`);
  }

  choice<T extends string>(flag: Flag, choices: readonly T[]): T | undefined {
    const text = this.text(flag);
    if (text === undefined || choices.includes(text as T)) return text as T | undefined;
    throw new UsageError(`--${flag} must be one of ${choices.join(", ")}, not "${text}".`);
  }

  /** Refuses options that would have no effect. `why` completes "--flag …". */
  refuse(flags: readonly Flag[], why: string): void {
    const given = flags.find((flag) => this.has(flag));
    if (given) throw new UsageError(`--${given} ${why}.`);
  }
}

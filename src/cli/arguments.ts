import { quantity } from "./units.ts";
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
        const flag = flags.find((flag) => name.toLowerCase() === `--${flag}`);
        if (!flag) throw new UsageError(`${command} has no option ${name}. See: ${command} --help`);
        this.#values.set(flag, valueOf(flag, attached, rest));
      }
    }
    const wanted: readonly string[] = COMMANDS[command].operands;
    const most = wanted.at(-1)?.endsWith("...") ? Infinity : wanted.length;
    const least = wanted.filter((name) => !name.startsWith("[")).length;
    if (this.operands.length < least || this.operands.length > most) {
      throw new UsageError(`usage: audiopipe ${synopsis(command)} [options]`);
    }
  }

  has(flag: Flag): boolean {
    return this.#values.has(flag);
  }

  text(flag: Flag): string | undefined {
    return this.#values.get(flag);
  }

  /** For a value in which letter case means nothing. */
  word(flag: Flag): string | undefined {
    return this.text(flag)?.toLowerCase();
  }

  /** Not negative. The name of the value in `FLAGS` says which units it may have. */
  number(flag: Flag): number | undefined {
    const text = this.text(flag);
    if (text === undefined) return undefined;
    const { parse, accepts } = quantity(FLAGS[flag][0]);
    // A space may stand beside a unit, but "1 2" is not twelve.
    const value = parse(text.toLowerCase().trim().replace(/(?<=[^\d.\s])\s+|\s+(?=[^\d.\s])/g, ""));
    if (value !== undefined) return value;
    throw new UsageError(`--${flag} must be ${accepts}, not "${text}".`);
  }

  /** A position or a length, in the milliseconds that the library takes. */
  milliseconds(flag: Flag): number | undefined {
    const time = this.number(flag);
    if (time === undefined || time <= MAX_SECONDS * 1000) return time;
    throw new UsageError(`--${flag} must be at most ${MAX_SECONDS} seconds, not ${time / 1000}.`);
  }

  choice<T extends string>(flag: Flag, choices: readonly T[]): T | undefined {
    const word = this.word(flag);
    if (word === undefined || choices.includes(word as T)) return word as T | undefined;
    throw new UsageError(
      `--${flag} must be one of ${choices.join(", ")}, not "${this.text(flag)}".`,
    );
  }

  /** Refuses options that would have no effect. `why` completes "--flag …". */
  refuse(flags: readonly Flag[], why: string): void {
    const given = flags.find((flag) => this.has(flag));
    if (given) throw new UsageError(`--${given} ${why}.`);
  }
}

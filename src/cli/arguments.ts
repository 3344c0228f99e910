import { parseArgs } from "node:util";
import { type CommandName, COMMANDS, type Flag, FLAGS, synopsis } from "./usage.ts";

/** The command line is wrong, as opposed to the job having failed. */
export class UsageError extends Error {}

/** One command's operands and options. Values are checked as they are asked for. */
export class Arguments {
  readonly operands: string[] = [];
  readonly #values = new Map<Flag, string>();

  constructor(command: CommandName, args: string[]) {
    const flags: readonly Flag[] = COMMANDS[command].flags;
    const options = Object.fromEntries(
      flags.map((flag) => [flag, { type: FLAGS[flag][0] ? "string" : "boolean" } as const]),
    );
    for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
      if (token.kind === "positional") this.operands.push(token.value);
      if (token.kind !== "option") continue;
      const flag = token.name as Flag;
      if (!flags.includes(flag)) {
        throw new UsageError(`${command} has no option ${token.rawName}. See: ${command} --help`);
      }
      const [value] = FLAGS[flag];
      if (value && (!token.value || token.value.startsWith("--"))) {
        throw new UsageError(`--${flag} needs a value: --${flag} ${value}`);
      }
      if (!value && token.value !== undefined) throw new UsageError(`--${flag} takes no value.`);
      this.#values.set(flag, token.value ?? "");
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
    return seconds === undefined ? undefined : seconds * 1000;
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

/** `play`. */
import type { Player, PlayerTrack } from "../../mod.ts";
import { openPlayer } from "../player/open_player.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, readSettings, source } from "./settings.ts";
import { positionText, tell, watchProgress } from "./terminal.ts";

/** In milliseconds. A server that is slow to answer must not keep `q` from working. */
const KEYS_PATIENCE = 500;
const URL_START = /^((https?|file):\/\/|data:|blob:)/i;

function isFolder(operand: string): boolean {
  try {
    return operand !== "-" && !URL_START.test(operand) && Deno.statSync(operand).isDirectory;
  } catch {
    // Opening it will tell why.
    return false;
  }
}

async function withFoldersOpened(operands: string[], isRaw: boolean): Promise<string[]> {
  const folders = new Set(operands.filter(isFolder));
  if (folders.size === 0) return operands;
  const { audioFilesIn } = await import("./folder.ts");
  return operands.flatMap((operand) => {
    if (!folders.has(operand)) return [operand];
    const files = audioFilesIn(operand, isRaw, (text) => tell(`warning: ${text}`));
    if (files.length > 0) return files;
    throw new Error(`the folder "${operand}" has no audio files. Name another, or a file in it.`);
  });
}

/** A URL is shown without its password and query, which may be secret. */
function nameOf({ source }: PlayerTrack): string {
  if (typeof source !== "string" && !(source instanceof URL)) return "stdin";
  const url = /^\w\w+:/.test(`${source}`) ? URL.parse(source) : null;
  return (url?.host ? `${url.protocol}//${url.host}${url.pathname}` : `${source}`).slice(0, 200);
}

function titleOf({ tags: { artist, title, station } }: PlayerTrack): string | undefined {
  return title ? [artist, title].filter(Boolean).join(" - ") : station;
}

/** Tells what becomes of each track, and from that how the command ends. */
class Account {
  /** What was named on the command line. Any other track is the entry of a list. */
  readonly named = new Set<PlayerTrack>();
  readonly #isStrict: boolean;
  #failures = 0;
  #playing?: PlayerTrack;
  #title?: string;
  /** Why a list has come to nothing so far, or has broken off. */
  #listFailure?: Error;

  constructor(isStrict: boolean) {
    this.#isStrict = isStrict;
  }

  /** Names what plays, each time that it changes. */
  playing(track: PlayerTrack): void {
    const isAlone = this.named.size === 1 && this.named.has(track);
    const title = titleOf(track) ?? (isAlone ? undefined : nameOf(track));
    const isNews = title !== this.#title || track !== this.#playing;
    if (title && isNews && Deno.stderr.isTerminal()) tell(`playing ${title}`);
    this.#playing = track;
    this.#title = title;
    this.#listFailure = undefined;
  }

  /** Throws where the command should end at once. */
  failed(error: unknown, track: PlayerTrack): void {
    const isNamed = this.named.has(track);
    if (isNamed && this.named.size === 1) throw error;
    const [name, reason] = [nameOf(track), (error as Error).message];
    if (this.#isStrict) throw new Error(`"${name}" cannot be played: ${reason}`);
    tell(`${isNamed ? "" : "warning: "}"${name}" is skipped: ${reason}`);
    if (isNamed) this.#failures++;
    else if (!this.#playing) {
      this.#listFailure = new Error("none of the list's entries can be read.");
    } else if (this.#playing === track || /list in a row/.test(reason)) {
      this.#listFailure = new Error("the list did not play to its end.");
    }
  }

  close(): void {
    const count = `${this.#failures} of ${this.named.size}`;
    if (this.#failures > 0) throw new Error(`${count} could not be played.`);
    if (this.#listFailure) throw this.#listFailure;
  }
}

/** The progress line and the keys. They start with the sound, which they would otherwise delay. */
async function attend(player: Player, takesKeys: boolean): Promise<void> {
  using _progress = watchProgress(() =>
    positionText(player.position, player.track?.duration) + (player.paused ? " paused" : "")
  );
  using _keys = takesKeys ? (await import("./play_controls.ts")).control(player) : undefined;
  await player.finished.catch(() => {});
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const settings = {
    ...await deviceSettings(args),
    latency: args.number("latency"),
    mode: args.choice("mode", ["queue", "callback"]),
    volume: args.number("volume"),
    signal,
  };
  const { onWarning, ...reading } = readSettings(args);
  const start = args.milliseconds("start");
  const takesKeys = Deno.stdin.isTerminal() && !args.operands.includes("-");
  const account = new Account(args.has("strict"));
  let attending: Promise<void> | undefined;
  const beginAttending = () => void (attending ??= attend(player, takesKeys));
  const player = await openPlayer({
    ...settings,
    lazy: true,
    onTrack(track) {
      account.playing(track);
      beginAttending();
    },
    onTags: (_tags, track) => account.playing(track),
    onError: (error, track) => account.failed(error, track),
    onWarning,
  });
  try {
    const names = await withFoldersOpened(args.operands, reading.raw !== undefined);
    for (const [index, name] of names.entries()) {
      account.named.add(player.enqueue(source(name), { ...reading, start: index ? 0 : start }));
    }
    if (takesKeys && /^https?:/i.test(names[0])) setTimeout(beginAttending, KEYS_PATIENCE);
    await player.drained();
    account.close();
  } finally {
    await player.close();
    await attending;
  }
}

/** All that the command prints. Names and tags come from outside, so no control character passes. */

// deno-lint-ignore no-control-regex
const CONTROLS = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
/** In milliseconds. It also keeps short work from showing progress at all. */
const PROGRESS_INTERVAL = 250;

const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

let shownAt = performance.now();
let progressShown = false;

function write(stream: typeof Deno.stdout, text: string): void {
  const bytes = new TextEncoder().encode(text);
  for (let at = 0; at < bytes.length;) at += stream.writeSync(bytes.subarray(at));
}

export function writeError(text: string): void {
  try {
    write(Deno.stderr, text);
  } catch {
    // A job does not fail because nobody can be told about it.
  }
}

export function stdoutError(cause: unknown): Error {
  const reason = cause instanceof Deno.errors.BrokenPipe
    ? "its reader has closed it."
    : (cause as Error).message;
  return new Error(`cannot write to stdout: ${reason}`, { cause });
}

function printable(text: string): string {
  return text.replace(CONTROLS, escape);
}

export function printLines(lines: readonly string[]): void {
  try {
    write(Deno.stdout, lines.map((line) => `${printable(line)}\n`).join(""));
  } catch (cause) {
    // Whoever stops reading text, as `head` does, has what they wanted.
    if (!(cause instanceof Deno.errors.BrokenPipe)) throw stdoutError(cause);
  }
}

export function printJson(value: unknown): void {
  printLines(JSON.stringify(value, null, 2).split("\n"));
}

/** Rewrites one line of a terminal. Anywhere else it prints nothing. */
function showProgress(line: () => string): void {
  if (performance.now() - shownAt < PROGRESS_INTERVAL) return;
  shownAt = performance.now();
  if (!Deno.stderr.isTerminal()) return;
  // With wrapping off, so that a long line cannot scroll.
  writeError(`\r\x1b[?7l${printable(line())}\x1b[K\x1b[?7h`);
  progressShown = true;
}

export function clearProgress(): void {
  if (progressShown) writeError("\r\x1b[K");
  progressShown = false;
}

export function tell(message: string): void {
  clearProgress();
  writeError(`audiopipe: ${printable(message)}\n`);
}

export function clockTime(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  const parts = [Math.floor(seconds / 60) % 60, seconds % 60];
  if (seconds >= 3600) parts.unshift(Math.floor(seconds / 3600));
  return parts.map((part, index) => String(part).padStart(index === 0 ? 1 : 2, "0")).join(":");
}

export function positionText(position: number, duration?: number | null): string {
  return clockTime(position) + (duration ? ` / ${clockTime(duration)}` : "");
}

export function showPosition(position: number, duration: number | null = null): void {
  showProgress(() => positionText(position, duration));
}

/** Shows progress that has no event of its own, until it is disposed. */
export function watchProgress(line: () => string): Disposable {
  const timer = Deno.stderr.isTerminal()
    ? setInterval(showProgress, PROGRESS_INTERVAL / 2, line)
    : undefined;
  return { [Symbol.dispose]: () => clearInterval(timer) };
}

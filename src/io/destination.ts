/** Makes a file appear whole or not at all, and never in place of another unasked. */
import { AudioError } from "../core/errors.ts";
import { isSameFile, openFile } from "./file_origin.ts";

export interface DestinationOptions {
  readonly overwrite: boolean;
  /** Written in place, and kept whatever happens. */
  readonly live: boolean;
  /** The identity of the file that the audio comes from. */
  readonly origin?: string;
  readonly signal?: AbortSignal;
}

export interface Destination {
  readonly file: Deno.FsFile;
  readonly seekable: boolean;
  keep(): Promise<void>;
  abandon(): Promise<void>;
}

const WINDOWS_DEVICE = /^(nul$|[/\\]{2}[.?][/\\](nul$|pipe[/\\]))/i;

function alreadyExists(path: string): AudioError {
  return new AudioError(
    "already-exists",
    `"${path}" already exists. Choose another name, or ask to overwrite it.`,
  );
}

function explain(path: string): (cause: unknown) => never {
  return (cause) => {
    if (cause instanceof Deno.errors.AlreadyExists) throw alreadyExists(path);
    if (!(cause instanceof Deno.errors.NotFound)) throw cause;
    throw new AudioError("not-found", `cannot write "${path}": its folder does not exist.`, {
      cause,
    });
  };
}

/** `null` if nothing is there, `undefined` if there is no permission to look. */
async function look(stat: Promise<Deno.FileInfo>): Promise<Deno.FileInfo | null | undefined> {
  try {
    return await stat;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return null;
    if (error instanceof Deno.errors.NotCapable) return undefined;
    throw error;
  }
}

/** A hard link fails if the name is taken, which a rename does not. */
async function claim(temporary: string, path: string): Promise<void> {
  try {
    await Deno.link(temporary, path);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) throw error;
    // The file system has no links. Creating the name first still keeps out every other writer.
    (await Deno.open(path, { write: true, createNew: true })).close();
    await Deno.rename(temporary, path).catch(async (error) => {
      await Deno.remove(path);
      throw error;
    });
  }
}

/** Windows refuses to replace a file that is open, and gives the same error for a read-only one. */
async function replace(temporary: string, path: string): Promise<void> {
  try {
    await Deno.rename(temporary, path);
  } catch (cause) {
    if (Deno.build.os !== "windows" || !(cause instanceof Deno.errors.PermissionDenied)) {
      throw cause;
    }
    throw new AudioError(
      "permission-denied",
      `cannot replace "${path}": it is in use or read-only. ` +
        "Close the program that has it open, or choose another name.",
      { cause },
    );
  }
}

/** Asked by trying, since `stat` would need read permission. */
function canSeek(file: Deno.FsFile): boolean {
  try {
    return file.seekSync(0, Deno.SeekMode.Current) === 0;
  } catch {
    return false;
  }
}

async function inPlace(path: string, options: DestinationOptions): Promise<Destination> {
  const how = options.overwrite ? { create: true, truncate: true } : { createNew: true };
  const { file, close } = await openFile(path, { write: true, ...how }, options.signal)
    .catch(explain(path));
  const end = () => Promise.resolve(close());
  return { file, seekable: canSeek(file), keep: end, abandon: end };
}

async function beside(path: string, overwrite: boolean, mode?: number): Promise<Destination> {
  // On Windows, "D:name" is in the current folder of that drive.
  const folder = Deno.build.os === "windows" ? /^([a-z]:)?(.*[/\\])?/is : /^(.*\/)?/s;
  const temporary = `${folder.exec(path)![0]}.audiopipe-${crypto.randomUUID()}.part`;
  const { file, close } = await openFile(temporary, { write: true, createNew: true, mode })
    .catch(explain(path));
  // The umask has narrowed the mode. A file system that has no modes refuses this.
  if (mode !== undefined) await Deno.chmod(temporary, mode).catch(() => {});
  const abandon = () => {
    close();
    return Deno.remove(temporary).catch(() => {});
  };
  return {
    file,
    seekable: true,
    abandon,
    async keep() {
      close();
      await (overwrite ? replace : claim)(temporary, path).catch(explain(path));
      await abandon();
    },
  };
}

export async function openDestination(
  path: string,
  options: DestinationOptions,
): Promise<Destination> {
  const { overwrite, live, origin } = options;
  // Windows cannot `stat` its null device, and to do that to a named pipe would connect to it.
  if (Deno.build.os === "windows" && WINDOWS_DEVICE.test(path)) {
    const { file, close } = await openFile(path, { write: true }, options.signal);
    const end = () => Promise.resolve(close());
    return { file, seekable: false, keep: end, abandon: end };
  }
  const existing = await look(Deno.stat(path));
  if (existing?.isDirectory) throw new AudioError("io", `"${path}" is a folder. Name a file.`);
  if (existing && origin && await isSameFile(existing, origin)) {
    throw new AudioError(
      "already-exists",
      `"${path}" is the file that the audio comes from. Save it under another name.`,
    );
  }
  // A name for an open descriptor means that very file, even when it is a regular one.
  const descriptor = /^\/(dev\/std(out|err)|(dev|proc\/self)\/fd\/\d+)$/.test(path);
  if (live || descriptor || (existing && !existing.isFile)) return inPlace(path, options);
  // Renaming needs read permission too. Without it this fails now, and not after all the work.
  const entry = existing === undefined ? await Deno.lstat(path) : await look(Deno.lstat(path));
  if (entry && !overwrite) throw alreadyExists(path);
  // Writing through a symbolic link replaces its target, and the link stays.
  const target = existing && entry?.isSymlink ? await Deno.realPath(path) : path;
  return beside(target, overwrite, existing?.mode ? existing.mode & 0o777 : undefined);
}

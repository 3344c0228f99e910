/** The audio files of a folder, in the order in which a person would put them. */

/** What audiopipe reads, and the usual types that it reads through ffmpeg. Lists are left out. */
const AUDIO =
  /\.(wav|flac|mp[23]|og[ga]|opus|web[am]|mka|m4[ab]|aac|aif[fc]?|au|snd|caf|wma|ape|wv|mpc|tta|ac3|amr|spx|w64)$/i;
const RAW = /\.(raw|pcm)$/i;

/** "2" before "10", and letter case apart. */
const { compare } = new Intl.Collator("en", { numeric: true });

function isLinkToFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

/**
 * Takes in the folders within, such as an album's discs. It leaves out hidden names, since macOS
 * puts a "._" twin beside each file, and links to folders, which can go round in a circle.
 */
export function audioFilesIn(
  folder: string,
  isRaw: boolean,
  warn: (text: string) => void,
): string[] {
  const entries = [...Deno.readDirSync(folder)].filter(({ name }) => !name.startsWith("."));
  const stem = ({ name, isDirectory }: Deno.DirEntry) =>
    isDirectory ? name : name.replace(/\.\w+$/, "");
  entries.sort((a, b) => compare(stem(a), stem(b)) || compare(a.name, b.name));
  return entries.flatMap(({ name, isDirectory, isFile, isSymlink }) => {
    const path = `${folder.replace(/\/$/, "")}/${name}`;
    if (!isDirectory) {
      const isAudio = (isRaw ? RAW : AUDIO).test(name);
      return isAudio && (isFile || (isSymlink && isLinkToFile(path))) ? [path] : [];
    }
    try {
      return audioFilesIn(path, isRaw, warn);
    } catch (error) {
      warn(`"${path}" is left out: ${(error as Error).message}`);
      return [];
    }
  });
}

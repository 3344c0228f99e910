/** `key`, and the reading of the files that hold a secret. */
import { createSrtpKey } from "../rtp/srtp/key.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { printLines } from "./terminal.ts";
import type { Flag } from "./usage.ts";

/** Far more than a key or a token, and an end to reading if a recording is named by mistake. */
const MAX_SECRET_BYTES = 16_384;

export async function run(args: Arguments): Promise<void> {
  const key = createSrtpKey(args.has("gcm") ? "AEAD_AES_128_GCM" : undefined);
  const [path = "-"] = args.operands;
  if (path === "-") return printLines([key]);
  try {
    await Deno.writeTextFile(path, `${key}\n`, { createNew: true, mode: 0o600 });
  } catch (cause) {
    const reason = cause instanceof Deno.errors.AlreadyExists
      ? "it exists, and may be a key that is in use. Remove it, or choose another name."
      : (cause as Error).message;
    throw new Error(`cannot write "${path}": ${reason}`, { cause });
  }
}

async function readStart(path: string): Promise<Uint8Array> {
  using file = await Deno.open(path);
  const bytes = new Uint8Array(MAX_SECRET_BYTES + 1);
  let length = 0;
  for (let count; length < bytes.length && (count = await file.read(bytes.subarray(length)));) {
    length += count;
  }
  return bytes.subarray(0, length);
}

/** The text of the file that `flag` names. No message shows that name: it may be the secret. */
export async function readSecret(args: Arguments, flag: Flag): Promise<string | undefined> {
  const path = args.text(flag);
  if (path === undefined) return undefined;
  const bytes = await readStart(path).catch((error: Error) => {
    const reason = error.name === "NotFound"
      ? "there is no such file. It takes a file's name, never the secret itself."
      : error.message.replaceAll(path, "…");
    throw new Error(`cannot read --${flag}: ${reason}`);
  });
  if (bytes.length > MAX_SECRET_BYTES) {
    throw new UsageError(`--${flag} names a file that is too long.`);
  }
  // Windows PowerShell redirects into UTF-16.
  const encoding = { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[bytes[0] << 8 | bytes[1]];
  return new TextDecoder(encoding).decode(bytes).trim();
}

/** The `key` option for `url`, which has one exactly if it is `srtp://`. */
export async function keySettings(args: Arguments, url: string): Promise<{ key?: string }> {
  if (!/^srtp:/i.test(url)) {
    args.refuse(["key-file"], "only applies to srtp://, and nothing would be encrypted");
    return {};
  }
  if (!args.has("key-file")) {
    throw new UsageError("srtp:// needs --key-file FILE. Make one with: audiopipe key FILE");
  }
  return { key: await readSecret(args, "key-file") };
}

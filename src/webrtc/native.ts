/** Loads `node-datachannel`, which does ICE, DTLS and SRTP, and declares what we use of it. */
import { isLoaded } from "../../ffi/library.ts";
import { ignore } from "../core/abort.ts";
import { loadEmbedded } from "../core/embedded.ts";
import { AudioError, messageOf } from "../core/errors.ts";

export interface NativeIceServer {
  readonly hostname: string;
  readonly port: number;
  readonly username?: string;
  readonly password?: string;
  readonly relayType?: "TurnUdp";
}

export interface NativeConfig {
  readonly iceServers: readonly NativeIceServer[];
  readonly bindAddress?: string;
  readonly enableIceUdpMux?: boolean;
  readonly portRangeBegin?: number;
  readonly portRangeEnd?: number;
}

export interface NativeTrack {
  sendMessageBinary(datagram: Uint8Array): boolean;
  onMessage(listener: (datagram: Uint8Array) => void): void;
  onOpen(listener: () => void): void;
  onClosed(listener: () => void): void;
  close(): void;
}

export interface NativeConnection {
  addTrack(media: object): NativeTrack;
  setLocalDescription(type: "offer"): void;
  /** For an offer, it also makes the answer and starts gathering. */
  setRemoteDescription(sdp: string, type: "offer" | "answer"): void;
  addRemoteCandidate(candidate: string, mid: string): void;
  localDescription(): { sdp: string } | null;
  onStateChange(listener: (state: string) => void): void;
  onGatheringStateChange(listener: (state: string) => void): void;
  close(): void;
}

export interface Native {
  PeerConnection: new (name: string, config: NativeConfig) => NativeConnection;
  Audio: new (mid: string, direction: "SendRecv") => { addOpusCodec(payloadType: number): void };
}

/** Web Locks, which all threads of a process share. Deno has them, but does not declare them. */
interface Locks {
  request<T>(name: string, work: () => T): Promise<T>;
}

const PACKAGE = { title: "the WebRTC library", npm: "node-datachannel@0.33.4" };
/** Deno cannot see this coming, so the command downloads the package only when it first uses it. */
const SPECIFIER = `npm:${PACKAGE.npm}`;

/** The file of the package's native part, if the package is on disk. */
async function findAddon(): Promise<string | undefined> {
  const { createRequire } = await import("node:module");
  const { os, arch, env } = Deno.build;
  const system = os === "windows" ? "win32" : os;
  const name = [system, arch === "x86_64" ? "x64" : "arm64", env].filter(Boolean).join("-");
  // The package exports no such file, but Deno downloads it to find that out, and runs none of it.
  await import(`${SPECIFIER}/package.json`).catch(ignore);
  try {
    const entry = import.meta.resolve(SPECIFIER);
    return createRequire(entry).resolve(`@node-datachannel/${name}`);
  } catch {
    return undefined;
  }
}

/**
 * The addon keeps its classes in static variables, so a second JavaScript thread that uses it
 * aborts the process. That is a second Worker, a second file of `deno test`, or a restart under
 * `--watch`. A copy of the file has variables of its own.
 */
function loadCopy(path: string, load: (path: string) => Native): Native {
  let folder: string | undefined;
  try {
    // A copy takes the mode of its original, so only the folder keeps other users from changing it.
    folder = Deno.makeTempDirSync({ prefix: "audiopipe-" });
    const copy = `${folder}/webrtc.node`;
    Deno.copyFileSync(path, copy);
    return load(copy);
  } catch (cause) {
    const isDenied = cause instanceof Deno.errors.NotCapable;
    const need = isDenied
      ? "the --allow-read and --allow-write flags"
      : "a temporary folder that has room and lets programs run, which TMPDIR can name";
    throw new AudioError(
      isDenied ? "permission-denied" : "library-missing",
      "this process has used WebRTC on another thread or before a restart, so its library must " +
        `be copied to a temporary file. That needs ${need}. The cause: ${messageOf(cause)}`,
      { cause },
    );
  } finally {
    try {
      if (folder) Deno.removeSync(folder, { recursive: true });
    } catch {
      // Windows does not let go of a library that is loaded.
    }
  }
}

function loadAddon(path: string, load: (path: string) => Native): Native {
  if (isLoaded(path)) return loadCopy(path, load);
  try {
    return load(path);
  } catch (cause) {
    const message = `${PACKAGE.title} does not load on this system: ${messageOf(cause)}`;
    throw new AudioError("library-missing", message, { cause });
  }
}

async function load(): Promise<Native> {
  if (Deno.permissions.requestSync({ name: "ffi" }).state !== "granted") {
    throw new AudioError("permission-denied", "WebRTC needs the --allow-ffi flag.");
  }
  // The package's own loader looks for local builds first, which takes a permission to read. It is
  // left for where we find no file, and then says why.
  const path = await findAddon();
  if (!path) return await loadEmbedded(PACKAGE, () => import(SPECIFIER)) as Native;
  const require = (await import("node:module")).createRequire(path);
  // Two threads that start together would otherwise both find it not loaded, and both take it.
  const { locks } = navigator as { locks?: Locks };
  const take = () => loadAddon(path, require);
  return locks ? await locks.request("audiopipe: load WebRTC", take) : take();
}

let loading: Promise<Native> | undefined;

/** Throws `permission-denied` or `library-missing`. */
export function loadNative(): Promise<Native> {
  return loading ??= load().catch((error) => {
    loading = undefined;
    throw error;
  });
}

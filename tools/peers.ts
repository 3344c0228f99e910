/** Installs the heavy programs and libraries that `tests/peers/` runs against. */
import { homedir } from "node:os";
import { install, missingPackages, type Needs, succeeds } from "./system_packages.ts";

const FROM_APT: Needs = {
  "chromium": { command: ["chromium", "--version"] },
  "janus": { command: ["janus", "--version"] },
  "gstreamer1.0-plugins-bad": { command: ["gst-inspect-1.0", "srtpenc"] },
  "python3-numpy": {
    command: ["sh", "-c", "python3 -c 'import numpy' || /usr/bin/python3 -c 'import numpy'"],
  },
  "rtkit": { command: ["test", "-x", "/usr/libexec/rtkit-daemon"] },
  "polkitd": { command: ["test", "-x", "/usr/lib/polkit-1/polkitd"] },
  "dbus-daemon": { command: ["dbus-daemon", "--version"] },
  "dbus-bin": { command: ["dbus-uuidgen", "--version"] },
  "pipewire": { command: ["pipewire", "--version"] },
  "pipewire-pulse": { command: ["pipewire-pulse", "--version"] },
  "wireplumber": { command: ["wireplumber", "--version"] },
  "wine64": { command: ["test", "-x", "/usr/lib/wine/wine64"] },
  "binutils-mingw-w64-x86-64": { command: ["x86_64-w64-mingw32-ld", "--version"] },
  "mingw-w64-common": { command: ["test", "-f", "/usr/share/mingw-w64/include/xaudio2.h"] },
};

/** Each gets a folder of its own, with these packages of conda-forge. */
const FROM_CONDA = {
  "sdl2-compat": ["sdl2>=2.32.56", "sdl3>=3.4.12"],
  // This SDL3 notices that a device is gone only while its events are pumped.
  "sdl2-compat-old": ["sdl2>=2.32.56", "sdl3=3.4.4"],
  "mediamtx": ["mediamtx"],
};

export function peerFolder(name: keyof typeof FROM_CONDA | "windows"): string {
  return `${Deno.env.get("XDG_CACHE_HOME") || `${homedir()}/.cache`}/audiopipe/peers/${name}`;
}

async function installFromConda(name: keyof typeof FROM_CONDA): Promise<boolean> {
  const folder = peerFolder(name);
  const wanted = FROM_CONDA[name].join(" ");
  // It is written last, so that an install that was cut short is made again.
  const receipt = `${folder}/audiopipe-installed`;
  if (await Deno.readTextFile(receipt).catch(() => "") === wanted) return true;
  console.log(`The tests in tests/peers need, from conda-forge: ${wanted}`);
  if (!await succeeds(["micromamba", "--version"], "null")) {
    console.error("That takes micromamba, which is not on PATH. Install it, or leave out --all.");
    return false;
  }
  await Deno.remove(folder, { recursive: true }).catch(() => {});
  const create = ["micromamba", "create", "-qy", "--override-channels", "-c", "conda-forge"];
  if (!await succeeds([...create, "-p", folder, ...FROM_CONDA[name]], "inherit")) {
    console.error(`micromamba could not install them in ${folder}.`);
    return false;
  }
  await Deno.writeTextFile(receipt, wanted);
  return true;
}

/** The Windows build of the Deno that runs this, as its makers publish it on npm. */
async function installWindowsDeno(): Promise<boolean> {
  const folder = peerFolder("windows");
  const wanted = `@deno/win32-x64@${Deno.version.deno}`;
  const receipt = `${folder}/audiopipe-installed`;
  if (await Deno.readTextFile(receipt).catch(() => "") === wanted) return true;
  console.log(`The tests in tests/peers need, from npm: ${wanted}`);
  await Deno.remove(folder, { recursive: true }).catch(() => {});
  // npm installs a package for another system only by force.
  const flags = ["--force", "--no-save", "--ignore-scripts", "--no-audit", "--loglevel=error"];
  if (!await succeeds(["npm", "install", ...flags, "--prefix", folder, wanted], "inherit")) {
    console.error(`npm could not install it in ${folder}.`);
    return false;
  }
  await Deno.writeTextFile(receipt, wanted);
  return true;
}

export async function installPeers(): Promise<boolean> {
  for (const name of Object.keys(FROM_CONDA) as (keyof typeof FROM_CONDA)[]) {
    if (!await installFromConda(name)) return false;
  }
  return await installWindowsDeno() && install(await missingPackages(FROM_APT));
}

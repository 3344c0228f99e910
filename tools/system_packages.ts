/** Finds out which of the system's packages the tests lack, and installs them where apt can. */

/** By Debian's name: a library that must load, or a command that must start. */
export type Needs = Record<string, { library: string } | { command: string[] }>;

const NEEDS: Needs = {
  "libopus0": { library: "libopus.so.0" },
  "libsdl2-2.0-0": { library: "libSDL2-2.0.so.0" },
  "libopenal1": { library: "libopenal.so.1" },
  "libmpg123-0": { library: "libmpg123.so.0" },
  "libsoxr0": { library: "libsoxr.so.0" },
  "libdbus-1-3": { library: "libdbus-1.so.3" },
  "opus-tools": { command: ["opusdec", "--version"] },
  "flac": { command: ["flac", "--version"] },
  "vorbis-tools": { command: ["oggdec", "--version"] },
  "ffmpeg": { command: ["ffmpeg", "-version"] },
  "lame": { command: ["lame", "--version"] },
  "sox": { command: ["sox", "--version"] },
  "pulseaudio": { command: ["pulseaudio", "--version"] },
  "pulseaudio-utils": { command: ["pactl", "--version"] },
  "gstreamer1.0-tools": { command: ["gst-launch-1.0", "--version"] },
  "gstreamer1.0-plugins-base": { command: ["gst-inspect-1.0", "opusenc"] },
  "gstreamer1.0-plugins-good": { command: ["gst-inspect-1.0", "rtpopuspay"] },
  "espeak-ng": { command: ["espeak-ng", "--version"] },
  "python3": { command: ["python3", "--version"] },
  "git": { command: ["git", "--version"] },
  "npm": { command: ["npm", "--version"] },
  "time": { command: ["time", "true"] },
  "util-linux": { command: ["chrt", "--version"] },
};

/**
 * Runs its arguments while packages may start no service, since the tests start private ones.
 * Debian starts a service on install unless this file forbids it. A policy that exists is kept.
 */
const WITHOUT_SERVICES = `
  policy=/usr/sbin/policy-rc.d
  if [ ! -e $policy ] && [ ! -L $policy ]; then
    trap 'rm -f $policy' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\\nexit 101\\n' > $policy && chmod 755 $policy || exit 1
  fi
  "$@"`;

export async function succeeds(
  [command, ...args]: string[],
  output: "null" | "inherit",
): Promise<boolean> {
  try {
    return (await new Deno.Command(command, { args, stdout: output, stderr: output }).spawn()
      .status)
      .success;
  } catch {
    return false;
  }
}

function loads(library: string): boolean {
  try {
    Deno.dlopen(library, {});
    return true;
  } catch {
    return false;
  }
}

export async function missingPackages(needs = NEEDS): Promise<string[]> {
  const missing: string[] = [];
  for (const [name, need] of Object.entries(needs)) {
    // Other systems name their libraries otherwise; there the tests say what they lack.
    const present = "library" in need
      ? Deno.build.os !== "linux" || loads(need.library)
      : await succeeds(need.command, "null");
    if (!present) missing.push(name);
  }
  return missing;
}

export async function install(packages: string[]): Promise<boolean> {
  if (packages.length === 0) return true;
  console.log(`The tests need: ${packages.join(" ")}`);
  const sudo = Deno.uid() === 0 ? [] : ["sudo"];
  const apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"];
  if (await succeeds(["apt-get", "--version"], "null")) {
    // One source that is out of reach must not stop the install.
    await succeeds([...sudo, ...apt, "update"], "inherit");
    const command = [...apt, "install", "-y", "--no-install-recommends", ...packages];
    const guard = ["sh", "-c", WITHOUT_SERVICES, "sh"];
    if (await succeeds([...sudo, ...guard, ...command], "inherit")) return true;
  }
  console.error("They could not be installed with apt. Install them, and run this again.");
  return false;
}

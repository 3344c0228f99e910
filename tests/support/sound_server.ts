/** A private PulseAudio server: what is played to "speaker" comes back on "microphone". */
import { Buffer } from "node:buffer";
import { run } from "./process.ts";

/** `tests/peers/` runs the tests of the PulseAudio provider again, with PipeWire as the server. */
const PIPEWIRE = Deno.env.get("TEST_SOUND_SERVER") === "pipewire";

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Child processes reach it through `env`. Until it is disposed, this process does too: native
 * libraries read those variables when a device is opened.
 */
export async function startSoundServer(
  { rate = 48000, channels = 2, format = "s16le", pipewire = PIPEWIRE } = {},
) {
  const dir = await Deno.makeTempDir({ prefix: "audiopipe-pulse-" });
  const env = {
    PULSE_SERVER: `unix:${dir}/${pipewire ? "pulse/native" : "socket"}`,
    SDL_AUDIODRIVER: "pulseaudio",
    ALSOFT_DRIVERS: "pulse",
  };
  const before = Object.keys(env).map((name) => [name, Deno.env.get(name)] as const);
  for (const [name, value] of Object.entries(env)) Deno.env.set(name, value);

  const map = channels === 6
    ? "channel_map=front-left,front-right,front-center,lfe,rear-left,rear-right"
    : "";
  const card = `rate=${rate} channels=${channels} format=${format} ${map}`;
  const modules = [
    `module-native-protocol-unix socket=${dir}/socket auth-anonymous=1`,
    `module-null-sink sink_name=speaker ${card} norewinds=1 ` +
    "sink_properties=device.description=speaker",
    "module-remap-source master=speaker.monitor source_name=microphone " +
    "source_properties=device.description=microphone",
  ];
  let children: Deno.ChildProcess[] = [];
  const spawn = (command: string, args: string[] = []) => {
    // With no bus, PipeWire's session manager leaves the desktop's own services alone.
    const buses = { DBUS_SESSION_BUS_ADDRESS: "disabled:", DBUS_SYSTEM_BUS_ADDRESS: "disabled:" };
    const own = {
      HOME: dir,
      XDG_RUNTIME_DIR: dir,
      XDG_CONFIG_HOME: dir,
      XDG_STATE_HOME: dir,
      ...buses,
    };
    children.push(
      new Deno.Command(command, { args, env: own, stdout: "null", stderr: "null" }).spawn(),
    );
  };

  async function waitFor(command: string, ...args: string[]) {
    for (let tries = 0; tries < 200; tries++) {
      if ((await run(command, args, { env })).code === 0) return;
      await pause(25);
    }
    await kill();
    throw new Error(`the sound server did not start: ${command} ${args.join(" ")}`);
  }

  async function start() {
    if (pipewire) {
      // The files of a server that was killed would look like a running one.
      await Deno.remove(`${dir}/pipewire-0`).catch(() => {});
      spawn("pipewire");
      await waitFor("test", "-S", `${dir}/pipewire-0`);
      // These take the place of the parts of its configuration that look for real devices.
      for (
        const [part, lua] of [["main", 'load_module("metadata"); device_defaults.enable()'], [
          "bluetooth",
          "",
        ]]
      ) {
        await Deno.mkdir(`${dir}/wireplumber/${part}.lua.d`, { recursive: true });
        await Deno.writeTextFile(`${dir}/wireplumber/${part}.lua.d/90-enable-all.lua`, lua);
      }
      spawn("wireplumber");
      spawn("pipewire-pulse");
      for (const module of modules.slice(1)) {
        await waitFor("pactl", "load-module", ...module.trim().split(/ +/));
      }
      await waitFor("pactl", "set-default-sink", "speaker");
    } else {
      const flags = [
        "-n",
        "--daemonize=no",
        "--exit-idle-time=-1",
        "--disable-shm=yes",
        "--use-pid-file=no",
      ];
      spawn("pulseaudio", flags.concat(modules.flatMap((module) => ["-L", module])));
    }
    await waitFor("pactl", "set-default-source", "microphone");
  }

  async function kill() {
    const dying = children;
    children = [];
    for (const child of dying.toReversed()) {
      try {
        child.kill("SIGKILL");
      } catch {
        // It has ended with the one that it served.
      }
    }
    await Promise.all(dying.map((child) => child.status));
  }

  /** Records the speaker with parec. Resolves once audio flows, which an idle server delays. */
  async function listen() {
    const args = ["-d", "speaker.monitor", "--raw", "--latency-msec=20", `--rate=${rate}`];
    args.push(`--channels=${channels}`, `--format=${format}`);
    if (map) args.push(`--${map.replace("_", "-")}`);
    const parec = new Deno.Command("parec", { args, env, stdout: "piped", stderr: "null" }).spawn();
    const chunks: Uint8Array[] = [];
    const flowing = Promise.withResolvers<void>();
    const done = (async () => {
      for await (const chunk of parec.stdout) if (chunks.push(chunk) === 3) flowing.resolve();
      flowing.resolve();
      await parec.status;
    })();
    await flowing.promise;
    return {
      /** Everything heard, as bytes in the card's format. */
      async stop() {
        await pause(200);
        parec.kill();
        await done;
        const bytes = new Uint8Array(Buffer.concat(chunks));
        return bytes.slice(0, bytes.length - bytes.length % (4 * channels));
      },
    };
  }

  await start();
  return {
    dir,
    env,
    start,
    kill,
    /** Stops the server where it is, as a machine under great load may, or lets it go on. */
    freeze: (frozen: boolean) =>
      children.forEach((child) => child.kill(frozen ? "SIGSTOP" : "SIGCONT")),
    listen,
    async [Symbol.asyncDispose]() {
      await kill();
      for (const [name, value] of before) {
        if (value === undefined) Deno.env.delete(name);
        else Deno.env.set(name, value);
      }
      await Deno.remove(dir, { recursive: true });
    },
  };
}

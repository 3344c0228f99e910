// What windows_test.ts runs inside Wine: a scenario's name, then its argument as JSON.
import process from "node:process";
import { openBell, ringBell } from "../../ffi/bell.ts";
import { openHandles } from "../../ffi/handles.ts";
import { sharedState, WINDOWS_PORTS } from "../../ffi/shared_state.ts";
import { toWideString } from "../../ffi/strings.ts";
import { kernel32 } from "../../ffi/win32.ts";
import { openInput, openOutput, openRenderer } from "../../mod.ts";
import { run } from "../../src/cli/run.ts";
import { Endpoints } from "../../src/host/windows/endpoints.ts";
import { EventWaiter } from "../../src/host/windows/waiter.ts";
import { receiveRtp, sendRtp } from "../../src/live/mod.ts";
import { NativeSocket } from "../../src/live/native_socket.ts";
import { marked, pause, S16, until } from "../support/signals.ts";

const say = (value) => console.log(JSON.stringify(value));
const failureOf = async (work) => {
  try {
    await work();
  } catch ({ code, message }) {
    return { code, message };
  }
};
const steady = (seconds) => new Int16Array(2 * 48000 * seconds).fill(9000);

/** Wine keeps the user's choice of a default output in the registry. */
function setDefault(verb, ...rest) {
  const key = "HKCU\\Software\\Wine\\Drivers\\winepulse.drv";
  const args = [verb, key, "/v", "DefaultOutput", "/f", ...rest];
  return new Deno.Command("C:\\windows\\system32\\reg.exe", { args }).output();
}

const SCENARIOS = {
  /** Far more writes than a voice takes buffers, and then a thread that does not yield. */
  async busy({ provider, frames }) {
    const output = await openOutput({ provider, format: S16, latency: 1500 });
    const writer = output.writable.getWriter();
    const signal = marked(2 * frames);
    await writer.write(signal.subarray(0, 2 * 24000));
    for (let at = 2 * 24000; at < signal.length; at += 2 * 240) {
      await writer.write(signal.subarray(at, at + 2 * 240));
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
    await writer.close();
    return { played: output.playedFrames, underruns: output.underruns, held: openHandles() };
  },

  async controls(options) {
    const output = await openOutput({ ...options, format: S16 });
    const writer = output.writable.getWriter();
    const written = writer.write(steady(10));
    const playOn = (from = output.playedFrames) => until(() => output.playedFrames > from + 12000);
    await playOn();
    output.volume = 0.5;
    await playOn();
    output.pause();
    await pause(200);
    output.resume();
    await playOn();
    const cleared = output.clear();
    await written;
    await writer.close();
    return { ...cleared, format: output.deviceFormat, periodFrames: output.periodFrames };
  },

  async named(options) {
    await using _output = await openOutput({ ...options, format: S16 });
    using endpoints = new Endpoints();
    return endpoints.list("output").find(({ name }) => name === "speaker").id;
  },

  async render({ provider }) {
    const module = import.meta.resolve("../device/tone_module.ts");
    await using renderer = await openRenderer(module, { provider, format: { channels: 1 } });
    renderer.postMessage({ frequency: 1000 });
    await until(() => renderer.playedFrames > 48000);
  },

  /** It ends once the test has made `stopFile`. */
  async call({ to, microphone, stopFile }) {
    await using receiver = await receiveRtp("rtp://127.0.0.1:0");
    await using sender = await sendRtp(to, "mic", { device: microphone });
    say({ port: receiver.port });
    await until(() => Deno.stat(stopFile).catch(() => false));
    return { received: receiver.stats.received, failed: sender.stats.failed };
  },

  /** A wait that misses its news outlasts the test. */
  async wait() {
    using waiter = new EventWaiter();
    const bells = [openBell(), openBell()];
    const rung = [];
    bells.forEach((bell, index) => waiter.watch(bell, () => rung.push(index)));
    const wait = (timeout, ...toRing) => {
      toRing.forEach(ringBell);
      waiter.wait(timeout);
      return rung.splice(0);
    };
    const told = [wait(60_000, ...bells), wait(0, bells[1]), wait(1)];
    await using _microphone = await openInput();
    return [...told, wait(60_000)];
  },

  async pipe({ from }) {
    const name = "\\\\.\\pipe\\audiopipe";
    const { symbols } = Deno.dlopen("kernel32.dll", {
      CreateNamedPipeW: {
        parameters: ["buffer", ...Array(6).fill("u32"), "pointer"],
        result: "pointer",
      },
      _lread: { parameters: ["pointer", "buffer", "u32"], result: "i32" },
    });
    const inbound = 1, instances = 1;
    const pipe = symbols.CreateNamedPipeW(
      toWideString(name),
      inbound,
      0,
      instances,
      99,
      99,
      0,
      null,
    );
    const code = await run(["convert", from, name, "--raw-rate", "48000", "--to", "raw"]);
    const bytes = new Uint8Array(99);
    return [code, String.fromCharCode(...bytes.subarray(0, symbols._lread(pipe, bytes, 99)))];
  },

  async sockets() {
    await using first = await receiveRtp("rtp://127.0.0.1:0");
    const taken = await failureOf(() => receiveRtp(`rtp://127.0.0.1:${first.port}`));
    const lengths = {};
    for (const host of ["127.0.0.1", "::1"]) {
      const socket = new NativeSocket({ host, port: 0 }, 100);
      const self = NativeSocket.address({ host, port: socket.port });
      lengths[host] = [];
      for (const length of [300, 7]) {
        socket.send(new Uint8Array(length), self);
        await until(() => kernel32().WaitForSingleObject(BigInt(socket.handle), 0) === 0);
        lengths[host].push(socket.receive()?.length);
      }
      lengths[host].push(socket.receive());
      socket.close();
    }
    return { taken, lengths };
  },

  listen: () => failureOf(() => receiveRtp("rtp://127.0.0.1:0")),

  /** Opens one of everything, and tells how each ends once the test has taken the devices away. */
  async lose({ output, input }) {
    const ends = {};
    for (const provider of ["wasapi", "xaudio2"]) {
      for (const mode of ["queue", "callback"]) {
        const speaker = await openOutput({ provider, mode, device: output, format: S16 });
        ends[`${provider} ${mode}`] = failureOf(() =>
          speaker.writable.getWriter().write(steady(60))
        );
      }
      const idle = await openOutput({ provider, device: output, format: S16 });
      ends[`${provider} idle`] = failureOf(() => idle.writable.getWriter().closed);
    }
    const microphone = await openInput({ device: input });
    ends.input = failureOf(() => microphone.readable.pipeTo(new WritableStream()));
    say("open");
    const alive = setInterval(() => {}, 1000);
    for (const name in ends) ends[name] = await ends[name];
    clearInterval(alive);
    await until(() => openHandles() === 0);
    return ends;
  },

  /** Plays until the test has made `stopFile`. With `moveTo`, that becomes the default device. */
  async persist({ moveTo, stopFile, ...options }) {
    await using output = await openOutput({ ...options, format: S16 });
    const written = output.writable.getWriter().write(steady(60));
    await until(() => output.playedFrames > 0);
    if (moveTo) {
      using endpoints = new Endpoints();
      const { id } = endpoints.list("output").find(({ name }) => name === moveTo);
      await setDefault("add", "/d", id);
    }
    say("open");
    await until(() => Deno.stat(stopFile).catch(() => false));
    if (moveTo) await setDefault("delete");
    output.clear();
    await written;
  },

  async open() {
    return {
      wasapi: await failureOf(() => openOutput({ format: S16 })),
      xaudio2: await failureOf(() => openOutput({ format: S16, provider: "xaudio2" })),
      input: await failureOf(() => openInput()),
      held: openHandles(),
    };
  },

  async misuse() {
    using endpoints = new Endpoints();
    using client = endpoints.activate(endpoints.defaultId("output"));
    return [await failureOf(client.Start), await failureOf(() => client.GetMixFormat(null))];
  },

  async leave({ how }) {
    for (const provider of ["wasapi", "xaudio2"]) {
      for (const mode of ["queue", "callback"]) {
        const output = await openOutput({ provider, mode, format: S16, latency: 5000 });
        await output.writable.getWriter().write(steady(4));
        await until(() => output.playedFrames > 0);
      }
    }
    await openInput();
    // This listener comes after the package's own.
    const tell = () => console.log(`open: ${sharedState()[WINDOWS_PORTS]}`);
    tell();
    addEventListener("unload", tell);
    process.on("uncaughtExceptionMonitor", tell);
    if (how === "exit") Deno.exit(7);
    if (how === "throw") throw new Error("the program's own fault");
  },

  /** A console delivers a key by starting a thread at `CtrlRoutine`, and so does this. */
  async interrupt({ event, file }) {
    const { symbols } = Deno.dlopen("kernelbase.dll", {
      CtrlRoutine: { parameters: ["usize"], result: "u32", nonblocking: true },
    });
    const recording = run(["record", file]);
    await until(async () => (await Deno.stat(file).catch(() => null))?.size > 50_000);
    symbols.CtrlRoutine(BigInt(event));
    Deno.exit(await recording);
  },

  /** Runs several commands, since each start of Deno takes a while. `held` is open meanwhile. */
  async commands({ commands, held }) {
    const { symbols } = Deno.dlopen("kernel32.dll", {
      _lopen: { parameters: ["buffer", "i32"], result: "i32" },
    });
    if (held) symbols._lopen(new TextEncoder().encode(`${held}\0`), 0);
    const codes = [];
    for (const command of commands) codes.push(await run(command));
    return codes;
  },
};

say(await SCENARIOS[Deno.args[0]](JSON.parse(Deno.args[1])) ?? null);

import assert from "node:assert/strict";
import { Arguments, UsageError } from "../../src/cli/arguments.ts";
import { writeSettings } from "../../src/cli/settings.ts";
import { CONFIG } from "../install/fixtures.ts";
import { tempDir } from "../support/process.ts";
import { attempt, audiopipe, ffmpeg, sizeOf, toneFile } from "./support.ts";

function parsed(flag, text) {
  const line = flag === "volume" ? ["play", "a"] : ["convert", "a", "b"];
  return new Arguments(line[0], [...line.slice(1), `--${flag}`, text]).number(flag);
}

Deno.test("a value may have its unit, in any letter case", () => {
  // deno-fmt-ignore
  const cases = {
    rate: { "44.1kHz": 44100, "22.05K": 22050, "48000hz": 48000, "16 KHZ": 16000, "8000": 8000 },
    bitrate: { "32kbps": 32000, "32 kb/s": 32000, "64Kbit/s": 64000, "6000bps": 6000, "64k": 64000 },
    frame: { "20ms": 20, "2.5MS": 2.5, "0.06s": 60, "20": 20 },
    start: {
      "1:30": 90_000, "0:00.5": 500, "90:00": 5_400_000, "1:02:03.25": 3_723_250, "90": 90_000,
      "1.5s": 1500, "500ms": 500, "2m": 120_000, "2 min": 120_000, "1h1m1s": 3_661_000, "1k": 1e6,
    },
    volume: { "50%": 0.5, "150 %": 1.5, ".5": 0.5, "-20dB": 0.1, "+20DB": 10, "0db": 1 },
    channels: { "mono": 1, "Stereo": 2, "5.1": 6, "3": 3 },
  };
  for (const [flag, values] of Object.entries(cases)) {
    for (const [text, value] of Object.entries(values)) {
      assert.equal(parsed(flag, text), value, text);
    }
  }
});

Deno.test("a value with another flag's unit, or none that exists, is refused with examples", () => {
  const cases = {
    rate: ["20ms", "kHz", "44,100", "4 8000", " "],
    bitrate: ["32kHz", "-32k"],
    start: ["1:60", "1:99:00", "1:", ":30", "-1", "s", "50%", "1s1m"],
    volume: ["%", "-50%", "loud", "NaN"],
    channels: ["constructor"],
  };
  for (const [flag, texts] of Object.entries(cases)) {
    for (const text of texts) {
      const tells = (error) =>
        error instanceof UsageError && error.message.startsWith(`--${flag} must`);
      assert.throws(() => parsed(flag, text), tells, text);
    }
  }
});

Deno.test("types and formats go by their usual names, and one that is only read is named", () => {
  const settings = (...args) => writeSettings(new Arguments("convert", ["a", ...args]), args[0]);
  assert.equal(settings("b", "--TO", "Ogg").save.type, "opus");
  for (const name of ["ulaw", "U-law", "pcm_mulaw"]) {
    assert.equal(settings("b.wav", "--format", name).as.sampleFormat, "mulaw");
  }
  const big = { sampleFormat: "s16", byteOrder: "big" };
  assert.deepEqual(settings("b.raw", "--format", "S16_BE").as, big);
  assert.throws(() => settings("b.MP3"), /cannot write MP3, only read it.*\.opus/);
  assert.throws(() => settings("b.wav", "--to", "m4a"), /cannot write M4A.*--to must/);
});

Deno.test("--version tells the package's version", async () => {
  assert.equal((await audiopipe(["--version"])).text, `audiopipe ${CONFIG.version}\n`);
});

Deno.test("convert cuts to --duration exactly, says what it wrote, and spares its input", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [441], 2, 44100);
  const out = `${dir.path}/out.flac`;
  const cut = ["--start", "0:00.5", "--duration", "750ms"];
  const { text, stderr } = await audiopipe(["convert", source, out, ...cut]);
  const whole = await ffmpeg(["-i", source, "-f", "s16le", "-"]);
  assert.deepEqual(await ffmpeg(["-i", out, "-f", "s16le", "-"]), whole.slice(44100, 110250));
  const size = (sizeOf(out) / 1000).toFixed(1);
  assert.deepEqual([text, stderr], [
    `wrote ${out}: 0.75 s of FLAC, 44100 Hz, mono, ${size} kB\n`,
    "",
  ]);

  const before = sizeOf(source);
  assert.equal((await attempt(["convert", source, source, "--force", ...cut])).code, 1);
  assert.equal(sizeOf(source), before);
});

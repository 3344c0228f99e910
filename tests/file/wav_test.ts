import assert from "node:assert/strict";
import { openAudio, saveAudio, WavEncoderStream } from "../../src/file/mod.ts";
import { buildHeader } from "../../src/format/wav/wav_muxer.ts";
import { audioFormat } from "../../src/pcm/format.ts";
import { succeed, tempDir } from "../support/process.ts";
import { bytesOf, check, concat, cut, cuts, fc, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const chunk = (id, body, size = body.length, pad = body.length % 2) =>
  concat([f.text(id), f.u32(size), body, new Uint8Array(pad)]);

function fmt(
  { tag = 1, channels = 2, rate = 48000, bits = 16, block = channels * Math.ceil(bits / 8) } = {},
) {
  const short = (...values) => bytesOf(Uint16Array.from(values));
  return chunk(
    "fmt ",
    concat([short(tag, channels), f.u32(rate), f.u32(rate * block), short(block, bits)]),
  );
}

function riff(chunks, size = concat(chunks).length + 4) {
  return concat([f.text("RIFF"), f.u32(size), f.text("WAVE"), ...chunks]);
}

const PCM = f.sweep(5000);
const INFO = chunk("LIST", concat([f.text("INFO"), chunk("INAM", f.text("Caf\xe9\0"))]));

/** The same from a source that can seek and from one that cannot. */
async function assertReads(wav, pcm, codes = []) {
  for (const source of [wav, f.streamOf(wav, [7, 1001])]) {
    const read = await f.load(source);
    f.assertSame(read.pcm, pcm);
    assert.deepEqual(read.codes, codes);
    if (source === wav) assert.equal(read.file.frames, read.frames);
  }
}

Deno.test("every sample format that ffmpeg writes is read exactly, from a file and a pipe", async () => {
  for (const name of ["u8", "s16le", "s24le", "s32le", "f32le", "f64le", "mulaw", "alaw"]) {
    const wav = await f.ffmpeg(`-c:a pcm_${name} -f wav OUT`, { seconds: 0.1, channels: 3 });
    await assertReads(wav, await f.ffmpegPcm(wav, name));
    assert.equal((await f.load(wav)).file.format.sampleFormat, name.replace("le", ""));
  }
  for (
    const args of [
      "-f wav -",
      "-rf64 always -f wav OUT",
      "-rf64 always -f wav -",
      "-rf64 auto -write_bext 1 -write_peak on -f wav OUT",
    ]
  ) {
    await assertReads(await f.ffmpeg(args, { seconds: 0.1 }), f.sweep(4800));
  }
});

Deno.test("big-endian files from sox are delivered in the machine's order", async () => {
  for (const kind of ["-b 16", "-b 24", "-b 32", "-b 32 -e float"]) {
    const wav = await f.through("sox", `-t s16 -r 48000 -c 2 IN -B ${kind} -t wav OUT`, PCM);
    const { file, pcm } = await f.load(wav, { as: { sampleFormat: "s16" } });
    assert.equal(file.format.byteOrder, "little");
    f.assertSame(pcm, PCM, kind);
  }
});

Deno.test("odd depths take the next size, or the slot that the block size gives them", async () => {
  for (
    const [bits, block, name] of [[12, 4, "s16"], [20, 6, "s24"], [24, 8, "s32"], [16, 0, "s16"], [
      16,
      2,
      "s16",
    ]]
  ) {
    const data = f.noise(240);
    const { file, pcm } = await f.load(riff([fmt({ bits, block }), chunk("data", data)]));
    assert.equal(file.format.sampleFormat, name);
    f.assertSame(pcm, data);
  }
});

Deno.test("the channel mask gives the layout", async () => {
  const layouts = { "2.1": "FL FR LFE", "5.1(side)": "FL FR FC LFE SL SR", "4.0": "FL FR FC BC" };
  for (const [name, speakers] of Object.entries(layouts)) {
    const wav = await f.ffmpeg(`-af aformat=channel_layouts=${name} -f wav OUT`, { seconds: 0.01 });
    assert.deepEqual((await f.load(wav)).file.format.layout, speakers.split(" "));
  }
});

Deno.test("unknown chunks are passed over, with their padding, without it, or with it unclean", async () => {
  const odd = f.noise(33);
  const paddings = [
    chunk("abcd", odd),
    chunk("abcd", odd, 33, 0),
    concat([chunk("abcd", odd, 33, 0), f.text("x")]),
  ];
  for (const other of paddings) {
    const wav = riff([other, fmt(), other, chunk("data", PCM), other, INFO]);
    await assertReads(wav, PCM);
    assert.deepEqual((await f.load(f.streamOf(wav))).file.tags, { title: "Café" });
    assert.deepEqual((await f.load(wav)).file.tags, { title: "Café" });
  }
});

Deno.test("the pad byte after audio of odd size is no sample", async () => {
  const data = f.noise(101);
  for (const pad of [0, 1]) {
    for (const after of [[], [INFO]]) {
      await assertReads(
        riff([fmt({ channels: 1, bits: 8 }), chunk("data", data, 101, pad), ...after]),
        data,
      );
    }
  }
});

Deno.test("data before fmt is read where we can seek, and explained where we cannot", async () => {
  const wav = riff([chunk("data", PCM), fmt()]);
  f.assertSame((await f.load(wav)).pcm, PCM);
  await assert.rejects(openAudio(f.streamOf(wav)), {
    code: "unsupported",
    message: /before its fmt/,
  });
});

Deno.test("the sizes that recorders write to a pipe mean: to the end", async () => {
  for (
    const [data, whole] of [
      [0, 0],
      [0, 36],
      [0xffffffff, 0xffffffff],
      [0x7ffff000, 0x7ffff024],
      [0x7fff0000, 0x7fff0024],
      [0x80000000, 0x80000024],
      [0x7fffffff, 0],
    ]
  ) {
    await assertReads(riff([fmt(), chunk("data", PCM, data)], whole), PCM);
  }
});

Deno.test("a size that an interrupted recorder left behind loses no audio", async () => {
  for (const whole of [undefined, 4036]) {
    await assertReads(riff([fmt(), chunk("data", PCM, 4000)], whole), PCM, ["corrupt"]);
  }
});

Deno.test("an empty file, and stray bytes or a tag after a whole one, add no audio", async () => {
  await assertReads(riff([fmt(), chunk("data", new Uint8Array())]), new Uint8Array());
  await assertReads(riff([fmt(), chunk("data", new Uint8Array()), INFO]), new Uint8Array());
  for (
    const tail of [
      f.noise(300),
      new Uint8Array(512),
      concat([f.text("ID3\x03\0\0\0\0\x40\0"), new Uint8Array(8192)]),
    ]
  ) {
    await assertReads(concat([riff([fmt(), chunk("data", PCM)]), tail]), PCM);
  }
});

Deno.test("a file cut short gives its whole frames and a warning, or an error if strict", async () => {
  const wav = riff([fmt(), chunk("data", PCM)]).subarray(0, 44 + 1003);
  await assertReads(wav, PCM.subarray(0, 1000), ["truncated"]);
  await assert.rejects(f.load(wav, { strict: true }), {
    code: "truncated",
    message: /1003 of the 20000/,
  });
  for (const end of [5, 12, 30, 40]) {
    await assert.rejects(openAudio(wav.subarray(0, end)), { code: "truncated" });
  }
});

Deno.test("absurd headers are refused against the stated limits", async () => {
  using _ = f.withoutFfmpeg();
  const cases = [
    [fmt({ channels: 65535 }), "limit-exceeded", /65535 channels.*255/],
    [fmt({ channels: 0 }), "corrupt", /0 channels/],
    [fmt({ rate: 4e9 }), "limit-exceeded", /768000/],
    [fmt({ bits: 64 }), "unsupported", /64-bit/],
    [fmt({ bits: 0 }), "unsupported", /0-bit/],
    [chunk("fmt ", new Uint8Array(16), 0xfffffff0), "limit-exceeded", /fmt chunk/],
  ];
  for (const [header, code, message] of cases) {
    await assert.rejects(openAudio(riff([header, chunk("data", PCM)])), { code, message });
  }
});

Deno.test("a seek lands on its frame, before and in the middle of reading", async () => {
  await f.assertSeeks(riff([fmt(), chunk("data", PCM), INFO]), PCM, [4000, 0, 1, 4999, 2500], {
    tolerance: 0,
  });
});

Deno.test("what we write has true sizes, and ffmpeg and sox read the same samples", async () => {
  using folder = tempDir();
  for (const sampleFormat of ["u8", "s16", "s24", "s32", "f32", "f64", "mulaw", "alaw"]) {
    const channels = sampleFormat === "s24" || sampleFormat === "f32" ? 3 : 1;
    const name = /[sf]/.test(sampleFormat) ? `${sampleFormat}le` : sampleFormat;
    const pcm = await f.ffmpeg(`-f ${name} -`, { seconds: 101 / 48000, channels });
    const path = `${folder.path}/${sampleFormat}.wav`;
    await saveAudio(path, f.streamOf(pcm, [5]), {
      format: { sampleRate: 48000, channels, sampleFormat },
    });
    const wav = await Deno.readFile(path);
    assert.equal(f.viewOf(wav).getUint32(4, true), wav.length - 8);
    assert.equal(wav.length % 2, 0);
    f.assertSame(await f.ffmpegPcm(wav, name), pcm, sampleFormat);
    const { text, stderr } = await succeed("soxi", ["-s", path]);
    assert.deepEqual([text.trim(), stderr.replace(/.*missing extended part.*\n/, "")], ["101", ""]);
  }
});

Deno.test("byte order and channel order are changed to what WAV can hold", async () => {
  const format = {
    sampleRate: 8000,
    channels: 3,
    sampleFormat: "s16",
    byteOrder: "big",
    layout: ["LFE", "FL", "FR"],
  };
  const wav = await readAll(
    ReadableStream.from([Uint8Array.of(0, 3, 0, 1, 0, 2)]).pipeThrough(
      new WavEncoderStream(format),
    ),
  );
  assert.deepEqual([...await f.ffmpegPcm(wav)], [1, 0, 2, 0, 3, 0]);
  assert.equal((await f.ffprobe(wav)).streams[0].channel_layout, "2.1");
});

Deno.test("past 4 GiB the header becomes RF64 in the same space", async () => {
  using folder = tempDir();
  const path = `${folder.path}/long.wav`;
  const build = (bytes) =>
    buildHeader(audioFormat(f.STEREO), { tags: [], rewritable: true }, bytes);
  for (
    const [bytes, magic] of [[2 ** 32 - 76, "RIFF"], [2 ** 32 - 72, "RF64"], [5 * 2 ** 30, "RF64"]]
  ) {
    const header = build(bytes);
    assert.deepEqual([header.length, f.indexOf(header, magic)], [build().length, 0]);
    await Deno.writeFile(path, header);
    await Deno.truncate(path, header.length + bytes);
    const { text } = await succeed("ffprobe", [
      "-v",
      "error",
      "-show_entries",
      "stream=duration_ts",
      "-of",
      "csv=p=0",
      path,
    ]);
    await using file = await openAudio(path, { strict: true });
    assert.deepEqual([+text, file.frames], [bytes / 4, bytes / 4]);
    await file.seek(file.duration - 10);
    assert.equal((await readAll(file.readable)).length, 480 * 4);
  }
});

Deno.test("any cutting of the PCM gives the same WAV, and of the WAV the same PCM", () =>
  check(
    fc.asyncProperty(cuts(), async (sizes) => {
      const wav = await readAll(
        ReadableStream.from(cut(PCM, sizes)).pipeThrough(new WavEncoderStream(f.STEREO)),
      );
      f.assertSame(wav, riff([fmt(), chunk("data", PCM, 0xffffffff)], 0xffffffff));
      f.assertSame((await f.load(f.streamOf(wav, sizes), { strict: true })).pcm, PCM);
    }),
    20,
  ));

Deno.test("raw PCM is read in the format that is stated, µ-law included", async () => {
  const bytes = f.noise(8001);
  const raw = { sampleRate: 8000, channels: 2, sampleFormat: "mulaw" };
  const { file, pcm, codes } = await f.load(bytes, { raw, as: { sampleFormat: "s16" } });
  assert.deepEqual([file.type, file.frames, codes], ["raw", 4000, ["truncated"]]);
  f.assertSame(
    pcm,
    await f.through("sox", "-t ul -r 8000 -c 2 IN -t s16 -", bytes.subarray(0, 8000)),
  );
});

Deno.test("the tags that GStreamer puts after piped audio are not taken for sound", async () => {
  const lookalike = concat([PCM, f.text("LIST\x04\0\0\0INFx"), PCM, f.text("LIST")]);
  for (const pcm of [PCM, lookalike, f.sweep(40_000), new Uint8Array()]) {
    const audio = [fmt(), chunk("data", pcm, 0x7fff0000)];
    await assertReads(riff(audio, 0x7fff0024), pcm);
    const wav = riff([...audio, INFO], 0x7fff0024);
    await assertReads(wav, pcm);
    const bytewise = concat([wav.subarray(0, 44), wav.subarray(44).slice(-INFO.length - 16)]);
    for (const source of [wav, f.streamOf(wav), f.streamOf(pcm.length ? bytewise : wav, [1])]) {
      assert.equal((await f.load(source, { strict: true })).file.tags.title, "Café");
    }
  }
});

Deno.test("the byte with which sox pads piped audio of an odd size is no fault", async () => {
  const args = "-V1 -D -t s16 -r 48000 -c 2 IN -b 24 -c 1 -t TYPE - trim 0 1001s";
  const [wav, pcm] = await Promise.all(
    ["wav", "raw"].map((type) => f.through("sox", args.replace("TYPE", type), PCM)),
  );
  await assertReads(wav, pcm);
  await assertReads(wav.subarray(0, -3), pcm.subarray(0, -3), ["truncated"]);
});

/**
 * The first row re-cuts 64-byte writes into 3,840-byte frames, awaiting every write on both sides;
 * the `TransformStream` gathers into one buffer for each frame, and the figure is for one write.
 * The other rows copy a 256 MiB file within the temporary folder, with `copy` over `pipeReader` and
 * `pipeWriter`. Reads are counted on the file's own `read`. The copy's time is bound by the kernel
 * and by the thread hop of each asynchronous file call: a bare loop of 1 MiB `read` and `write`
 * calls is no quicker than `pipeTo`, and blocking calls would stall the event loop.
 */
import { copy, Pipe, pipeReader, pipeWriter } from "../src/pipe/mod.ts";
import { measure, median, race } from "./harness.ts";

const FRAME_BYTES = 3840;
const WRITES = 60 * 500;
const piece = new Uint8Array(64).fill(1);

function expectEqual(actual: number, expected: number): void {
  if (actual !== expected) throw new Error(`got ${actual} where ${expected} was due`);
}

async function throughPipe(): Promise<void> {
  const { reader, writer } = new Pipe();
  const produce = async () => {
    for (let i = 0; i < WRITES; i++) {
      writer.write(piece);
      await writer.flush();
    }
    writer.complete();
  };
  const consume = async () => {
    const frame = new Uint8Array(FRAME_BYTES);
    for (let frames = 0;; frames++) {
      const { buffer } = await reader.readAtLeast(FRAME_BYTES);
      if (buffer.length < FRAME_BYTES) return frames;
      reader.advanceTo(buffer.copyTo(frame));
    }
  };
  const [frames] = await Promise.all([consume(), produce()]);
  expectEqual(frames, WRITES / 60);
}

async function throughTransformStream(): Promise<void> {
  let frame = new Uint8Array(FRAME_BYTES);
  let filled = 0;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      for (let at = 0; at < chunk.length;) {
        const size = Math.min(chunk.length - at, FRAME_BYTES - filled);
        frame.set(size === chunk.length ? chunk : chunk.subarray(at, at + size), filled);
        at += size;
        filled += size;
        if (filled < FRAME_BYTES) continue;
        controller.enqueue(frame);
        frame = new Uint8Array(FRAME_BYTES);
        filled = 0;
      }
    },
  });
  const produce = async () => {
    const writer = writable.getWriter();
    for (let i = 0; i < WRITES; i++) await writer.write(piece);
    await writer.close();
  };
  const consume = async () => {
    let frames = 0;
    for (const reader = readable.getReader(); !(await reader.read()).done;) frames++;
    return frames;
  };
  const [frames] = await Promise.all([consume(), produce()]);
  expectEqual(frames, WRITES / 60);
}

race({
  work: "Pipe, 64-byte writes read as 3,840-byte frames",
  baseline: "TransformStream",
  target: { atMost: 1 / 5 },
  ours: throughPipe,
  theirs: throughTransformStream,
  per: WRITES,
});

const FILE_BYTES = 256 << 20;

async function countReads(path: string, bufferBytes?: number): Promise<number> {
  using file = await Deno.open(path);
  let reads = 0;
  const source = { read: (buffer: Uint8Array) => (reads++, file.read(buffer)) };
  const sink = { write: (bytes: Uint8Array) => Promise.resolve(bytes.length) };
  expectEqual(await copy(pipeReader(source, { bufferBytes }), pipeWriter(sink)), FILE_BYTES);
  return reads;
}

async function timeCopy(
  path: string,
  work: (from: Deno.FsFile, to: Deno.FsFile) => Promise<unknown>,
): Promise<number> {
  const [from, to] = [await Deno.open(path), await Deno.create(`${path}.copy`)];
  const start = performance.now();
  await work(from, to);
  const elapsed = performance.now() - start;
  expectEqual((await Deno.stat(`${path}.copy`)).size, FILE_BYTES);
  await Deno.remove(`${path}.copy`);
  return elapsed;
}

measure("Copy a 256 MiB file", async () => {
  const folder = await Deno.makeTempDir();
  try {
    const path = `${folder}/source`;
    await Deno.writeFile(path, new Uint8Array(FILE_BYTES).fill(1));
    const ours = [];
    const theirs = [];
    for (let round = 0; round < 15; round++) {
      ours.push(await timeCopy(path, (from, to) => copy(pipeReader(from), pipeWriter(to))));
      theirs.push(await timeCopy(path, (from, to) => from.readable.pipeTo(to.writable)));
    }
    return [{
      work: "Copy a 256 MiB file, reads",
      unit: "reads",
      ours: await countReads(path),
      baseline: "fixed 4 KiB segments",
      theirs: await countReads(path, 4096),
      target: { atMost: 1 / 50 },
    }, {
      work: "Copy a 256 MiB file, time",
      unit: "ms",
      ours: median(ours),
      baseline: "`readable.pipeTo(writable)`",
      theirs: median(theirs),
      target: { atMost: 1 },
    }];
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});

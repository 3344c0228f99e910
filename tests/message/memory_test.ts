import assert from "node:assert/strict";
import { measureMemory } from "../pipe/fixtures.ts";

Deno.test("messages, aborted reads, slices and copies on long-lived pipes leave memory flat", async () => {
  const growth = await measureMemory(`
    const { copy, Pipe, slice } = await import(src + "pipe/mod.ts");
    const { MessageHandler } = await import(src + "message/mod.ts");
    const handler = new MessageHandler(new Pipe());
    const [from, to] = [new Pipe(), new Pipe()];
    const { signal } = new AbortController();
    const message = new Uint8Array(100);
    async function work(rounds) {
      for (let i = 0; i < rounds; i++) {
        const controller = new AbortController();
        const reads = [handler.read(controller).catch(() => {}), handler.read({ signal })];
        controller.abort("stop");
        await Promise.all([handler.write(message, { signal }), ...reads]);
        from.writer.write(message);
        await from.writer.flush();
        await copy(slice(from.reader, 100), to.writer, { leaveOpen: true, signal });
        to.reader.advanceTo(to.reader.tryRead().buffer.length);
      }
      return await used();
    }
    const before = await work(2000);
    console.log(JSON.stringify(await work(20000) - before));`);
  assert.ok(growth < 500_000, `${growth}`);
});

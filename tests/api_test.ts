import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { describeApi, describeModule, SNAPSHOT_FILE } from "../tools/api_snapshot.ts";
import { run, tempDir } from "./support/process.ts";

Deno.test("the public API is the one in the snapshot (deno task api rewrites that)", async () => {
  const args = ["diff", "--no-index", "--exit-code", fileURLToPath(SNAPSHOT_FILE), "-"];
  const input = new TextEncoder().encode(await describeApi());
  const { code, text, stderr } = await run("git", args, { input });
  assert(code === 0, text + stderr);
});

async function describe(source) {
  using dir = tempDir();
  await Deno.writeTextFile(`${dir.path}/mod.ts`, source);
  return (await describeModule(`${dir.path}/mod.ts`)).join("\n");
}

Deno.test("the snapshot shows all of a declaration that a caller depends on", async () => {
  const declared = `interface Options<T extends object = Blob> extends Pick<T, "a" | "b"> {
  readonly gain?: 0 | false | null
  onEnd: (error?: unknown) => readonly string[]
  find?<K>(key: K): [K, { at: number }]
}`;
  assert.equal(await describe(`export ${declared}`), declared);
  assert.equal(
    await describe(`/** Left out. */
      export class A extends Set<1> {
        #hidden = 1;
        static async make(size: number = 1): Promise<A> {}
        set level(value: number) {}
      }
      export function f(a: 1): 1;
      export function f(a: 2): 2;
      export function f(a: unknown): unknown {}`),
    `class A extends Set<1> {
  set level(value: number): void
  static make(size?: number): Promise<A>
}
function f(a: 1): 1
function f(a: 2): 2`,
  );
});

Deno.test("syntax that the snapshot cannot show is refused, not dropped", async () => {
  await assert.rejects(describe("export interface A { [key: string]: 1 }"), /cannot print/);
  await assert.rejects(describe("export enum A { b }"), /cannot print/);
});

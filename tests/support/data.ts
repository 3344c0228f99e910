/** The outside test data beside the checkout. A clone without it skips those tests, and says so. */
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../../../shared/data/", import.meta.url));

export const hasData = existsSync(root);

export const dataPath = (name: string) => root + name;

export function testWithData(name: string, fn: () => void | Promise<void>) {
  Deno.test({
    name: hasData ? name : `${name} (skipped: no ../shared/data)`,
    ignore: !hasData,
    fn,
  });
}

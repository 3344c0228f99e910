import assert from "node:assert/strict";
import { Findings } from "../../src/engine/echo/findings.ts";

/** When `found` is first believed, if a search finds it every 20 ms. */
function sureAt(found, expected) {
  const findings = new Findings();
  return Array.from({ length: 50 }, (_, i) => 20 * i)
    .find((time) => findings.confirm(found(time), expected, time));
}

Deno.test("a delay near the expected one is believed at its second finding", () => {
  assert.equal(sureAt(() => 22, 10), 20);
  assert.equal(sureAt(() => 300, NaN), 20);
  assert.equal(sureAt((time) => time % 40 ? 22 : 23, 10), undefined);
});

Deno.test("a far delay must outlast the 256 ms for which one click is found", () => {
  assert.equal(sureAt((time) => time < 256 ? 470 : NaN, 10), undefined);
  assert.equal(sureAt(() => 470, 10), 260);
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { tempDir } from "../support/process.ts";
import { until } from "../support/signals.ts";
import { freePair, listening } from "../live/sockets.ts";
import { attempt, audiopipe, toneFile } from "./support.ts";

Deno.test("key writes a private file once, and no mistake with a key shows it", async () => {
  using dir = tempDir();
  const [path, short] = [`${dir.path}/key`, `${dir.path}/short`];
  await audiopipe(["key", path]);
  const key = Deno.readTextFileSync(path).trim();
  assert.deepEqual([atob(key).length, Deno.statSync(path).mode & 0o777], [30, 0o600]);
  Deno.writeTextFileSync(short, key.slice(4));
  const url = "srtp://127.0.0.1:9";
  const receive = (...args) => ["receive", "--out", `${dir.path}/a.wav`, ...args];
  const cases = [
    [1, /exists/, "key", path],
    [2, /needs --key-file/, ...receive(url)],
    [1, /never the secret itself/, ...receive(url, "--key-file", key)],
    [2, /--key-file must be 30 bytes.*audiopipe key/, ...receive(url, "--key-file", short)],
    [2, /too long/, ...receive(url, "--key-file", "/dev/zero")],
    [2, /only applies to srtp/, ...receive(url.slice(1), "--key-file", path)],
    [2, /srtp:\/\/HOST:PORT/, ...receive(`${url}?key=${key}`, "--key-file", path)],
  ];
  await Promise.all(cases.map(async ([expected, message, ...args]) => {
    const { code, stderr } = await attempt(args);
    assert.equal(code, expected, stderr);
    assert.match(stderr, message);
    assert(!stderr.includes(key.slice(8, 20)), stderr);
  }));
  assert.equal(Deno.readTextFileSync(path).trim(), key);
});

Deno.test("send and receive share an AES-GCM key, also from a file as PowerShell saves it", async () => {
  using dir = tempDir();
  const { text } = await audiopipe(["key", "--gcm"]);
  assert.equal(atob(text).length, 28);
  Deno.writeTextFileSync(`${dir.path}/plain`, text);
  Deno.writeFileSync(`${dir.path}/wide`, Buffer.from(`\ufeff${text.trim()}\r\n`, "utf16le"));
  const [port, tone] = [await freePair(), await toneFile(`${dir.path}/in.wav`, [440], 1)];
  const url = `srtp://127.0.0.1:${port}`;
  const more = ["--out", `${dir.path}/out.wav`, "--duration", "3", "--json"];
  const received = audiopipe(["receive", url, "--key-file", `${dir.path}/wide`, ...more]);
  await until(() => listening(port));
  await audiopipe(["send", tone, url, "--key-file", `${dir.path}/plain`]);
  const { srtp } = JSON.parse((await received).text);
  assert(srtp.accepted >= 50 && srtp.rejected === 0, JSON.stringify(srtp));
});

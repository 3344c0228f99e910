import assert from "node:assert/strict";
import { ROOT } from "../install/fixtures.ts";
import { judgeReport, portableProject } from "../install/portable.ts";
import { tempDir } from "../support/process.ts";

const FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  // The page is on 127.0.0.1, and the browser has no business with any other host.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  // Chromium's sandbox refuses to start as root.
  ...Deno.uid() === 0 ? ["--no-sandbox"] : [],
];
const PATIENCE_MS = 120_000;

/** The page uses the import map that the manual gives. */
async function page() {
  const manual = await Deno.readTextFile(`${ROOT}/docs/runtimes.md`);
  const [importMap] = /<script type="importmap">.*?<\/script>/s.exec(manual);
  return `<!doctype html>${importMap}<script type="module" src="page.js"></script>`;
}

/** Serves `folder` with no headers for cross-origin isolation, as most sites do. */
function servePage(folder, html, onReport) {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/") return new Response(html, { headers: { "content-type": "text/html" } });
    if (pathname === "/report") {
      onReport(await request.json());
      return new Response();
    }
    const headers = pathname.endsWith(".js") ? { "content-type": "text/javascript" } : {};
    const bytes = await Deno.readFile(folder + pathname).catch(() => null);
    return new Response(bytes, { status: bytes ? 200 : 404, headers });
  });
}

async function reportFromChromium(folder) {
  const { promise, resolve } = Promise.withResolvers();
  await using server = servePage(folder, await page(), resolve);
  using profile = tempDir();
  const browser = new Deno.Command("chromium", {
    args: [...FLAGS, `--user-data-dir=${profile.path}`, `http://127.0.0.1:${server.addr.port}/`],
    stdout: "null",
    stderr: "piped",
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).spawn();
  // Its helper processes hold the pipe, so this also waits until they have left the profile.
  const ended = browser.output().then(({ stderr }) => new TextDecoder().decode(stderr));
  const report = await Promise.race([promise, ended]);
  assert(typeof report === "object", `Chromium ended with no report:\n${report}`);
  browser.kill();
  await ended;
  return report;
}

Deno.test("the packed tarball works in a page of headless Chromium", async (t) => {
  using project = await portableProject();
  const report = await reportFromChromium(project.path);
  assert.ifError(report.crash);
  assert.equal(report.sharedMemory, "undefined");
  await judgeReport(t, report, project.path);
});

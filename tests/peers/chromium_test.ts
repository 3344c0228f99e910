import assert from "node:assert/strict";
import { ROOT } from "../install/fixtures.ts";
import { judgeReport, portableProject } from "../install/portable.ts";
import { succeed, tempDir } from "../support/process.ts";
import { CHROMIUM_FLAGS as FLAGS } from "./browser.ts";

const PATIENCE_MS = 120_000;
const SCRIPT = '<script type="module" src="/page.js"></script>';

/** The page uses the import map that the manual gives. */
async function page() {
  const manual = await Deno.readTextFile(`${ROOT}/docs/installing.md`);
  const [importMap] = /<script type="importmap">.*?<\/script>/s.exec(manual);
  return importMap + SCRIPT;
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

async function reportFromChromium(folder, html) {
  const { promise, resolve } = Promise.withResolvers();
  await using server = servePage(folder, html, resolve);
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
  const report = await reportFromChromium(project.path, await page());
  assert.ifError(report.crash);
  assert.equal(report.sharedMemory, "undefined");
  await judgeReport(t, report, project.path);
});

Deno.test("it works there too when Vite has bundled it, with no import map", async (t) => {
  using project = await portableProject();
  const cwd = project.path;
  await Deno.writeTextFile(`${cwd}/index.html`, SCRIPT);
  await succeed("npm", ["install", "--no-audit", "--no-fund", "vite@8.4.5"], { cwd });
  await succeed("npx", ["vite", "build"], { cwd });
  await succeed("cp", ["-r", "dist/assets", "."], { cwd });
  await Deno.remove(`${cwd}/node_modules`, { recursive: true });
  const report = await reportFromChromium(cwd, await Deno.readTextFile(`${cwd}/dist/index.html`));
  assert.ifError(report.crash);
  await judgeReport(t, report, cwd);
});

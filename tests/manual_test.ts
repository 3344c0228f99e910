import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";

const ROOT = new URL("..", import.meta.url);
const PAGES = readdirSync(new URL("docs", ROOT)).filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`).concat("README.md", "CONTRIBUTING.md");

const prose = (url) => Deno.readTextFileSync(url).replace(/^```.*?^```/gms, "");

function anchorsOf(url) {
  const headings = [...prose(url).matchAll(/^#+ (.*)/gm)];
  return headings.map(([, text]) =>
    text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );
}

Deno.test("every link in the manual leads to a file and a heading that exist", () => {
  const broken = PAGES.flatMap((page) =>
    [...prose(new URL(page, ROOT)).matchAll(/\]\((?!https?:)([^)]+)\)/g)].flatMap(([, link]) => {
      const target = new URL(link, new URL(page, ROOT));
      const anchor = target.hash.slice(1);
      const isThere = existsSync(target) && (anchor === "" || anchorsOf(target).includes(anchor));
      return isThere ? [] : [`${page}: ${link}`];
    })
  );
  assert.deepEqual(broken, []);
});

Deno.test("the README links to every page", () => {
  const readme = Deno.readTextFileSync(new URL("README.md", ROOT));
  assert.deepEqual(
    PAGES.filter((page) => page !== "README.md" && !readme.includes(`(${page})`)),
    [],
  );
});

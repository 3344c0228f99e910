import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { runChecks } from "./checks.js";

const server = createServer(async ({ url }, response) => response.end(await readFile(`.${url}`)));
await once(server.listen(0, "127.0.0.1"), "listening");
const report = await runChecks(`http://127.0.0.1:${server.address().port}/`);
await writeFile("report.json", JSON.stringify(report));
server.close();
server.closeAllConnections();

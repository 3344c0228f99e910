import { readFile, writeFile } from "node:fs/promises";
import { runChecks } from "./checks.js";

await writeFile("report.json", JSON.stringify(await runChecks((name) => readFile(name))));

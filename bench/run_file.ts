/** Runs one benchmark file: `run_file.ts FILE [RESULTS.json]`. `ONLY=text` picks by name. */
import { pathToFileURL } from "node:url";
import { type Figure, measurements, row } from "./harness.ts";

const [file, results] = Deno.args;
await import(pathToFileURL(file).href);
const figures: Figure[] = [];
const only = Deno.env.get("ONLY") ?? "";
for (const { run } of measurements.filter(({ name }) => name.includes(only))) {
  for (const figure of await run()) {
    console.log(row(figure));
    figures.push(figure);
  }
}
if (results) await Deno.writeTextFile(results, JSON.stringify(figures));

/** Runs one benchmark file: `run_file.ts FILE [RESULTS.json]`. */
import { pathToFileURL } from "node:url";
import { type Figure, measurements, row } from "./harness.ts";

const [file, results] = Deno.args;
await import(pathToFileURL(file).href);
const figures: Figure[] = [];
for (const measurement of measurements) {
  for (const figure of await measurement()) {
    console.log(row(figure));
    figures.push(figure);
  }
}
if (results) await Deno.writeTextFile(results, JSON.stringify(figures));

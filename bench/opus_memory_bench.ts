/**
 * A fresh process makes 100,000 Opus streams, encoders and decoders by turns, runs a packet through
 * each and drops it in one way. The figure is its peak resident size over the last fifth of them,
 * against the peak over the first two fifths.
 */
import { type Figure, measure } from "./harness.ts";

measure("Opus stream churn", async () => {
  const script = import.meta.resolve("./opus_churn.ts");
  const figures: Figure[] = [];
  for (const ways of [["closed", "cancelled"], ["aborted", "errored"], ["abandoned"]]) {
    await Promise.all(ways.map(async (way) => {
      const { stdout, success } = await new Deno.Command(Deno.execPath(), {
        args: ["run", "-A", script, way],
        stderr: "inherit",
      }).output();
      if (!success) throw new Error(`the run of ${way} streams failed`);
      const peaks: number[] = JSON.parse(new TextDecoder().decode(stdout));
      figures.push({
        work: `Memory after 100,000 Opus streams, ${way}`,
        unit: "MB",
        ours: peaks[4] / 1e6,
        baseline: "up to 40,000",
        theirs: Math.max(peaks[0], peaks[1]) / 1e6,
        target: { atMost: 1.2 },
      });
    }));
  }
  return figures;
});

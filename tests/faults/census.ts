/** What this process holds, as the kernel counts it. */
import { openHandles } from "../../ffi/handles.ts";

/** Leaves out an entry that goes away while it is read. */
function entries(folder, read) {
  return [...Deno.readDirSync(folder)].flatMap(({ name }) => {
    try {
      return read(`${folder}/${name}`);
    } catch {
      return [];
    }
  });
}

/** Deno starts these for blocking work as it needs them, and keeps them for ten seconds. */
const POOLED = /^thread tokio-(rt|runtime)-w/;

/** One line for each thread, child process, open file and native handle. */
export function census() {
  const words = (path) => Deno.readTextFileSync(path).trim();
  const children = (task) => words(`${task}/children`).split(" ").filter(Boolean);
  return [
    ...entries("/proc/self/task", (task) => `thread ${words(`${task}/comm`)}`),
    ...entries("/proc/self/task", (task) => children(task).map(() => "child process")),
    ...entries("/proc/self/fd", (fd) => `file ${Deno.readLinkSync(fd).replace(/:\[\d+\]/, "")}`),
    ...Array(openHandles()).fill("native handle"),
  ].filter((line) => !POOLED.test(line)).sort();
}

/** What is still held beyond `before`, once all that is closing has had time to. */
export async function heldSince(before) {
  for (const end = performance.now() + 3000;;) {
    const held = census();
    for (const line of before) if (held.includes(line)) held.splice(held.indexOf(line), 1);
    if (held.length === 0 || performance.now() > end) return held;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

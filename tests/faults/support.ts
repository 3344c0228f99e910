import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { until } from "../support/signals.ts";

export const FAULT = new Error("injected");

/** How `work` ended: "done", "injected", or an error's code or name. To hang fails the test. */
export async function outcome(work, name, patience = 15_000) {
  const late = Promise.withResolvers();
  const timer = setTimeout(() => late.reject(new Error(`${name} hangs`)), patience);
  const ended = work.then(
    () => "done",
    (error) => error === FAULT ? "injected" : error?.code ?? error?.name ?? "canceled",
  );
  return await Promise.race([ended, late.promise]).finally(() => clearTimeout(timer));
}

function openFiles(folder) {
  return [...Deno.readDirSync("/proc/self/fd")].filter(({ name }) => {
    try {
      return Deno.readLinkSync(`/proc/self/fd/${name}`).startsWith(folder);
    } catch {
      return false;
    }
  });
}

/** Waits until no native handle is held, and no file in `folder` is open. */
export const allFreed = (folder) =>
  until(() => openHandles() === 0 && openFiles(folder).length === 0);

/** The ways to break a stream between two stages. Each strikes once `due` gives true. */
export const BREAKS = {
  /** The stage before throws as a source, and the one after as a sink. */
  throw: (stream, due) =>
    stream.pipeThrough(
      new TransformStream({
        transform(chunk, controller) {
          if (due()) throw FAULT;
          controller.enqueue(chunk);
        },
      }),
    ),
  /** The stage before is canceled, and the one after sees the end. */
  cancel(stream, due) {
    const reader = stream.getReader();
    return new ReadableStream({
      async pull(controller) {
        if (due()) await reader.cancel();
        const { done, value } = await reader.read();
        done ? controller.close() : controller.enqueue(value);
      },
      cancel: (reason) => reader.cancel(reason),
    });
  },
  abort(stream, due) {
    const stop = new AbortController();
    const tap = new TransformStream({
      transform(chunk, controller) {
        controller.enqueue(chunk);
        if (due()) stop.abort(FAULT);
      },
    });
    return stream.pipeThrough(tap, { signal: stop.signal });
  },
};

/** Runs every case at once, and names the one that fails. */
export async function allCases(cases, run) {
  assert(cases.length > 0);
  const results = await Promise.allSettled(cases.map(run));
  const failures = results.flatMap(({ reason }, i) => reason ? [`${cases[i]}: ${reason}`] : []);
  assert.deepEqual(failures, []);
}

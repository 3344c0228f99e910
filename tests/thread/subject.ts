/**
 * A program with a raised and watched Worker. It takes one order a line, and answers each with a line
 * of JSON. Its main thread blocks on stdin, so no event loop but the Workers' own ever turns.
 */
import { once } from "node:events";
import { isMainThread, MessageChannel, parentPort, Worker, workerData } from "node:worker_threads";

const ORDERS = ["nap", "work", "hog", "spin", "stop", "return"];
const never = new Int32Array(new SharedArrayBuffer(4));
const nap = (ms) => Atomics.wait(never, 0, 0, ms);

function burn(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

if (isMainThread) {
  // The order, and how many have been given.
  const shared = new Int32Array(new SharedArrayBuffer(8));
  const base = Deno.args[0] ?? new URL("../../", import.meta.url).href;
  const source = [import.meta.url, `${base}src/thread/watchdog.ts`]
    .map((url) => `import "${url}";`).join("");
  const { port1: port, port2 } = new MessageChannel();
  await (await import(`${base}src/thread/watchdog.ts`)).spawnWatcher(port2);
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: { shared, base, port },
    transferList: [port],
  });
  await once(worker, "message");
  worker.unref();
  const line = new Uint8Array(64);
  for (let length; (length = Deno.stdin.readSync(line)) !== null;) {
    const order = new TextDecoder().decode(line.subarray(0, length)).trim();
    Atomics.store(shared, 0, ORDERS.indexOf(order));
    Atomics.add(shared, 1, 1);
  }
} else {
  const { shared, base, port } = workerData;
  const { raisePriority } = await import(`${base}src/thread/priority.ts`);
  const { startWatchdog } = await import(`${base}src/thread/watchdog.ts`);
  const raised = raisePriority();
  const watchdog = await startWatchdog(raised, port);
  parentPort.postMessage("ready");
  for (let answered = -1;;) {
    const given = Atomics.load(shared, 1);
    const order = ORDERS[Atomics.load(shared, 0)];
    if (given !== answered) {
      answered = given;
      if (order === "stop") await watchdog.stop().then(raised.lower);
      console.log(JSON.stringify({ threadId: raised.threadId, ...watchdog.priority }));
    }
    if (order === "return") break;
    const [busyMs, restMs] = { work: [2, 3], hog: [15, 0.05], spin: [1, 0] }[order] ?? [0, 5];
    burn(busyMs);
    if (restMs > 0) nap(restMs);
  }
}

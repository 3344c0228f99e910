const post = (report) => fetch("/report", { method: "POST", body: JSON.stringify(report) });
const load = async (name) => new Uint8Array(await (await fetch(name)).arrayBuffer());

addEventListener("unhandledrejection", ({ reason }) => post({ crash: `${reason?.stack}` }));
const { runChecks } = await import("./checks.js").catch((error) => post({ crash: `${error}` }));
await post({ ...await runChecks(load), sharedMemory: typeof SharedArrayBuffer });

const post = (report) => fetch("/report", { method: "POST", body: JSON.stringify(report) });

addEventListener("unhandledrejection", ({ reason }) => post({ crash: `${reason?.stack}` }));
const { runChecks } = await import("./checks.js").catch((error) => post({ crash: `${error}` }));
await post({ ...await runChecks(`${location.origin}/`), sharedMemory: typeof SharedArrayBuffer });

/** Deno downloads all that it can see a program import, and most commands have no use for WebRTC. */
export function loadWebRtc(): Promise<typeof import("../webrtc/mod.ts")> {
  // Made from our own URL, so that it also has the right extension in a tarball.
  return import(import.meta.url.replace(/cli\/webrtc_entry(?=\.[jt]s)/, "webrtc/mod"));
}

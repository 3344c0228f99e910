/**
 * Runs a GStreamer pipeline, and presses keys on its `rtpdtmfsrc`. That takes events,
 * which gst-launch cannot send. The arguments are the pipeline and the keys' event codes.
 */
const { symbols: gst } = Deno.dlopen("libgstreamer-1.0.so.0", {
  gst_init: { parameters: ["pointer", "pointer"], result: "void" },
  gst_parse_launch: { parameters: ["buffer", "pointer"], result: "pointer" },
  gst_element_set_state: { parameters: ["pointer", "i32"], result: "i32" },
  gst_structure_from_string: { parameters: ["buffer", "pointer"], result: "pointer" },
  gst_event_new_custom: { parameters: ["i32", "pointer"], result: "pointer" },
  gst_element_send_event: { parameters: ["pointer", "pointer"], result: "i32" },
});
const PLAYING = 4;
const CUSTOM_UPSTREAM = 270 << 8 | 1;
const text = (string) => new TextEncoder().encode(`${string}\0`);
const sleep = (duration) => new Promise((resolve) => setTimeout(resolve, duration));

const [description, ...events] = Deno.args;
gst.gst_init(null, null);
const pipeline = gst.gst_parse_launch(text(description), null);
gst.gst_element_set_state(pipeline, PLAYING);
await sleep(300);
for (const event of events) {
  for (const start of [true, false]) {
    const fields = `dtmf-event, type=1, method=1, number=${event}, volume=10, start=${start}`;
    const structure = gst.gst_structure_from_string(text(fields), null);
    if (
      !gst.gst_element_send_event(pipeline, gst.gst_event_new_custom(CUSTOM_UPSTREAM, structure))
    ) {
      throw new Error(`rtpdtmfsrc refused ${fields}`);
    }
    await sleep(200);
  }
}
await sleep(300);
Deno.exit(0);

/** A render module that tells when it has been called. */
import type { RenderContext } from "@audiopipe/audiopipe";

export function render(_samples: Float32Array, context: RenderContext): void {
  context.postMessage(context.format.sampleRate);
}

import { MAX_SDP_BYTES } from "./read_sdp.ts";

/** The text of a request or a response, or `null` as soon as it proves too large for SDP. */
export async function readBody({ body }: Request | Response): Promise<string | null> {
  const decoder = new TextDecoder();
  let text = "";
  let bytes = 0;
  for await (const chunk of body ?? []) {
    if ((bytes += chunk.length) > MAX_SDP_BYTES) return null;
    text += decoder.decode(chunk, { stream: true });
  }
  return text + decoder.decode();
}

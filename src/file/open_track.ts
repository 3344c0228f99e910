import type { Codec, CodecSetup } from "../codec/packet.ts";
import { detect } from "../format/detect.ts";
import { type ReadContext, type Track, unreadable } from "../format/track.ts";
import type { AudioFile } from "./audio_file.ts";
import { CODECS, FORMATS } from "./table.ts";

function loaderOf({ codec }: CodecSetup, type: AudioFile["type"]): () => Promise<Codec> {
  const load = CODECS.get(codec);
  if (!load) throw unreadable(`${type.toUpperCase()} with ${codec} audio`);
  return load;
}

/**
 * Tells the format, reads its header and joins it to its codec. Whatever may be audio of a format
 * or codec that is not in the table rejects with an `Unreadable`, before any of it is decoded.
 */
export async function openTrack(input: ReadContext): Promise<[AudioFile["type"], Track]> {
  const { type, load } = await detect(input, FORMATS);
  const opened = await (await load()).open(input);
  if (!("setup" in opened)) return [type, opened];
  loaderOf(opened.setup, type);
  const { DecodedTrack } = await import("./decoded_track.ts");
  return [type, new DecodedTrack(opened, input, (setup) => loaderOf(setup, type)())];
}

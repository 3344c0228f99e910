import { loadOpus } from "../codec/opus/backend.ts";
import { OpusPacketizer } from "../codec/opus/packetizer.ts";
import type { OpusEncoderSettings } from "../codec/opus/settings.ts";
import { type AudioFormat, floatFormat } from "../pcm/format.ts";
import type { Emit, Muxer } from "../format/muxer.ts";
import { RawMuxer } from "../format/raw/raw_muxer.ts";
import { OggMuxer, type OggSettings } from "../format/ogg/ogg_muxer.ts";

/** Encodes PCM to Ogg Opus with the rate and channels of `to`. */
export async function opusMuxer(
  from: AudioFormat,
  to: AudioFormat,
  settings: OggSettings & { readonly opus?: OpusEncoderSettings },
  emit: Emit,
): Promise<Muxer> {
  const changes = to.sampleRate !== from.sampleRate || `${to.layout}` !== `${from.layout}` ||
    to.channels !== from.channels;
  const format = changes ? floatFormat(to) : from;
  const packetizer = new OpusPacketizer(await loadOpus(), format, settings.opus);
  const { preSkip, mapping } = packetizer;
  const header = {
    channels: to.channels,
    preSkip,
    inputSampleRate: to.sampleRate,
    gainDb: 0,
    mapping,
  };
  const pages = new OggMuxer(header, settings, emit);
  const onPacket = (packet: Uint8Array) => pages.push(packet);
  const samples = new RawMuxer(from, format, (pcm) => packetizer.push(pcm, onPacket));
  return {
    push: (chunk) => samples.push(chunk),
    finish() {
      const truncation = samples.finish();
      pages.endAt(packetizer.inputFrames);
      packetizer.finish(onPacket);
      pages.finish();
      return truncation;
    },
    close() {
      pages.close();
      packetizer.close();
    },
  };
}

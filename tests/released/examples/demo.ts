/** Sends a synthesised tune through the encoder, a TCP socket, the decoder and the speaker. */
import {
  AudioError,
  LengthPrefixDecoderStream,
  LengthPrefixEncoderStream,
  openOutput,
  OpusDecoderStream,
  OpusEncoderStream,
  opusInfo,
  saveAudio,
} from "../mod.ts";

const format = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
const NOTE_FRAMES = 9600;
/** Semitones from A4. */
const TUNE = [3, 7, 10, 15, 14, 10, 12, 8, 10, 7, 5, 3];

function pluck(semitones: number, index: number): Float32Array {
  const step = 2 * Math.PI * 440 * 2 ** (semitones / 12) / format.sampleRate;
  const right = 0.25 + 0.5 * (index % 2);
  const samples = new Float32Array(NOTE_FRAMES * 2);
  for (let frame = 0; frame < NOTE_FRAMES; frame++) {
    const envelope = Math.min(1, frame / 200) * (1 - frame / NOTE_FRAMES) ** 2;
    const value = 0.4 * envelope * (Math.sin(step * frame) + 0.3 * Math.sin(2 * step * frame));
    samples[2 * frame] = value * (1 - right);
    samples[2 * frame + 1] = value * right;
  }
  return samples;
}

async function sound(pcm: ReadableStream<Uint8Array>): Promise<void> {
  const speaker = await openOutput({ format }).catch((error) => {
    if (!(error instanceof AudioError)) throw error;
    console.log(`No sound: ${error.message}`);
  });
  if (speaker) {
    await pcm.pipeTo(speaker.writable);
    return console.log(
      `Played ${speaker.playedFrames} frames, with ${speaker.underruns} underruns.`,
    );
  }
  const path = `${await Deno.makeTempDir({ prefix: "audiopipe-" })}/demo.wav`;
  await saveAudio(path, pcm, { format, as: { sampleFormat: "s16" } });
  console.log(`Wrote the tune to ${path}`);
}

const { version, backend } = await opusInfo();
console.log(`Tune → ${version} (${backend}) → TCP → decoder → speaker`);

using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
const { hostname, port } = listener.addr;
const [sender, receiver] = await Promise.all([Deno.connect({ hostname, port }), listener.accept()]);
await Promise.all([
  ReadableStream.from(TUNE.map(pluck))
    .pipeThrough(new OpusEncoderStream(format, { bitrate: 96000 }))
    .pipeThrough(new LengthPrefixEncoderStream())
    .pipeTo(sender.writable),
  sound(
    receiver.readable
      .pipeThrough(new LengthPrefixDecoderStream())
      .pipeThrough(new OpusDecoderStream(format)),
  ),
]);

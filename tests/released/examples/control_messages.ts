/**
 * Opus audio and JSON control messages, in order, on one TCP connection. The sender plays a scale,
 * turns the volume down half-way and then says stop; the receiver obeys each at its place in the
 * sound.
 *
 *     deno run --allow-net=127.0.0.1 --allow-ffi --allow-env --allow-read examples/control_messages.ts
 */
import { openOutput, OpusEncoderStream } from "@audiopipe/audiopipe";
import { type Formatter, jsonFormatter, MessageHandler } from "@audiopipe/audiopipe/message";

type Control = { type: "volume"; gain: number } | { type: "stop" };
type Message = Uint8Array | Control;

// The first byte of a message says what the rest is.
const AUDIO = 0;
const CONTROL = 1;
const json = jsonFormatter<Control>();
const formatter: Formatter<Message> = {
  async encode(message) {
    const isAudio = message instanceof Uint8Array;
    const body = isAudio ? message : await json.encode(message);
    const payload = new Uint8Array(1 + body.length);
    payload[0] = isAudio ? AUDIO : CONTROL;
    payload.set(body, 1);
    return payload;
  },
  decode: (payload) =>
    payload[0] === AUDIO ? payload.subarray(1) : json.decode(payload.subarray(1)),
};

const format = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;
const NOTE_FRAMES = 9600;
const PACKETS_PER_NOTE = 10;

function note(semitones: number): Float32Array {
  const step = 2 * Math.PI * 440 * 2 ** (semitones / 12) / format.sampleRate;
  const envelope = (i: number) => 0.3 * Math.sin(Math.PI * i / NOTE_FRAMES);
  return Float32Array.from({ length: NOTE_FRAMES }, (_, i) => envelope(i) * Math.sin(step * i));
}

async function send(connection: Deno.Conn): Promise<void> {
  await using messages = new MessageHandler(connection, { formatter });
  const scale = ReadableStream.from([0, 2, 4, 5, 7, 9, 11, 12].map(note));
  let packets = 0;
  for await (const packet of scale.pipeThrough(new OpusEncoderStream(format))) {
    await messages.write(packet);
    if (++packets === 4 * PACKETS_PER_NOTE) await messages.write({ type: "volume", gain: 0.25 });
  }
  await messages.write({ type: "stop" });
}

async function receive(connection: Deno.Conn): Promise<void> {
  await using messages = new MessageHandler(connection, { formatter });
  // The speaker holds the loop back, so a control message acts within about this latency of its place.
  await using speaker = await openOutput({ encoding: "opus", format, latency: 40 });
  const audio = speaker.writable.getWriter();
  let packets = 0;
  for await (const message of messages) {
    if (message instanceof Uint8Array) {
      await audio.write(message);
      packets++;
      continue;
    }
    console.log(`after ${packets} packets: ${JSON.stringify(message)}`);
    if (message.type === "stop") break;
    speaker.volume = message.gain;
  }
  await audio.close();
  console.log(`played ${speaker.playedFrames} frames`);
}

using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
await Promise.all([
  listener.accept().then(receive),
  Deno.connect({ hostname: "127.0.0.1", port: listener.addr.port }).then(send),
]);

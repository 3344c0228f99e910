/**
 * One process sends 100-byte messages over a loopback TCP connection and receives them, and the
 * figure is for one message. We await each `write` and each `read`. The npm framers use the same
 * four-byte prefix, and their output is gathered into 64 KiB writes, which is their quickest use;
 * they hand out views of the socket's chunks, where we hand out copies. The last row feeds one
 * message to the decoder stream in 1 KiB pieces: in linear time, 16 MiB costs as much as 16 × 1 MiB.
 */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import * as frameStream from "npm:frame-stream@4.0.1";
import * as itLengthPrefixed from "npm:it-length-prefixed@11.0.1";
import { LengthPrefixDecoderStream, MessageHandler } from "../src/message/mod.ts";
import { race } from "./harness.ts";

const MESSAGES = 50_000;
const message = Buffer.alloc(100, 1);

/** Runs a sender and a receiver, which counts payload bytes, on the ends of a new connection. */
async function overTcp(
  send: (connection: Deno.TcpConn) => Promise<void>,
  receive: (connection: Deno.TcpConn) => Promise<number>,
): Promise<void> {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const near = await Deno.connect({ port: listener.addr.port });
  near.setNoDelay(true);
  const [bytes] = await Promise.all([receive(await listener.accept()), send(near)]);
  if (bytes !== MESSAGES * message.length) throw new Error(`${bytes} bytes arrived`);
}

const withHandler = () =>
  overTcp(async (connection) => {
    await using handler = new MessageHandler(connection);
    for (let i = 0; i < MESSAGES; i++) await handler.write(message);
  }, async (connection) => {
    await using handler = new MessageHandler(connection);
    let bytes = 0;
    for (let next; (next = await handler.read());) bytes += next.length;
    return bytes;
  });

async function sendGathered(connection: Deno.Conn, pieces: AsyncIterable<Uint8Array>) {
  const writer = connection.writable.getWriter();
  const batch = new Uint8Array(65536);
  let size = 0;
  for await (const piece of pieces) {
    if (size + piece.length > batch.length) {
      await writer.write(batch.subarray(0, size));
      size = 0;
    }
    batch.set(piece, size);
    size += piece.length;
  }
  await writer.write(batch.subarray(0, size));
  await writer.close();
}

async function* messages(): AsyncGenerator<Uint8Array> {
  for (let i = 0; i < MESSAGES; i++) yield message;
}

const lengthEncoder = Object.assign((length: number) => {
  return Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length);
}, { bytes: 4 });
const lengthDecoder = Object.assign((list: { get(index: number): number }) => {
  return list.get(0) << 24 | list.get(1) << 16 | list.get(2) << 8 | list.get(3);
}, { bytes: 4 });

const withItLengthPrefixed = () =>
  overTcp(
    (connection) =>
      sendGathered(connection, itLengthPrefixed.encode(messages(), { lengthEncoder })),
    async (connection) => {
      let bytes = 0;
      for await (const list of itLengthPrefixed.decode(connection.readable, { lengthDecoder })) {
        bytes += list.subarray().length;
      }
      return bytes;
    },
  );

const withFrameStream = () =>
  overTcp(async (connection) => {
    const encoder = frameStream.encode();
    const sent = sendGathered(connection, encoder);
    for (let i = 0; i < MESSAGES; i++) if (!encoder.write(message)) await once(encoder, "drain");
    encoder.end();
    await sent;
  }, async (connection) => {
    let bytes = 0;
    const decoder = frameStream.decode().on("data", (next: Buffer) => bytes += next.length);
    for await (const { buffer, byteOffset, length } of connection.readable) {
      decoder.write(Buffer.from(buffer, byteOffset, length));
    }
    await once(decoder.end(), "end");
    return bytes;
  });

const work = "Framed 100-byte messages over TCP";
race({
  work,
  baseline: "`it-length-prefixed`",
  target: { atMost: 1 / 2 },
  ours: withHandler,
  theirs: withItLengthPrefixed,
  per: MESSAGES,
});
race({
  work: `${work}, beside Node streams`,
  baseline: "`frame-stream`",
  ours: withHandler,
  theirs: withFrameStream,
  per: MESSAGES,
});

async function decodeInPieces(messageBytes: number, count: number): Promise<void> {
  const { readable, writable } = new LengthPrefixDecoderStream();
  const received = Array.fromAsync(readable, (packet) => packet.length);
  const writer = writable.getWriter();
  const piece = new Uint8Array(1024);
  for (let i = 0; i < count; i++) {
    await writer.write(lengthEncoder(messageBytes));
    for (let sent = 0; sent < messageBytes; sent += piece.length) await writer.write(piece);
  }
  await writer.close();
  if ((await received).length !== count) throw new Error("a message was lost");
}

race({
  work: "One 16 MiB message in 1 KiB pieces",
  baseline: "sixteen of 1 MiB",
  target: { atMost: 2 },
  ours: () => decodeInPieces(16 << 20, 1),
  theirs: () => decodeInPieces(1 << 20, 16),
});

import { pathToFileURL } from "node:url";
import * as audio from "../../mod.ts";
import { ROOT } from "../install/fixtures.ts";
import { succeed, tempDir } from "../support/process.ts";

Deno.test("the chunks of every readable have the type that the platform's consumers take", async () => {
  const root = pathToFileURL(ROOT).href;
  const classes = Object.keys(audio).filter((name) => name.endsWith("Stream"));
  using dir = tempDir();
  await Deno.writeTextFile(
    `${dir.path}/main.ts`,
    `import * as audio from "${root}mod.ts";
    import * as pipes from "${root}src/pipe/mod.ts";
    async function use(stream: ReadableStream<Uint8Array<ArrayBuffer>>) {}
    const file = await audio.openAudio("a.ogg");
    const pipe = new pipes.Pipe();
    const socket = pipes.webSocketStreams(new WebSocket("ws://127.0.0.1"));
    ${classes.map((name) => `(stream: audio.${name}) => use(stream.readable);`).join("\n")}
    use(file.readable);
    use(file.packets!);
    use(pipes.toReadable(pipe.reader));
    use(pipes.toStreams(pipe).readable);
    use(await pipes.prebuffer(file.readable));
    use(socket.readable);

    // The wider type is still taken everywhere.
    declare const wide: ReadableStream<Uint8Array>;
    const pairs: pipes.StreamPair[] = [socket, pipes.toStreams(pipe)];
    const framing: TransformStream<Uint8Array, Uint8Array> = new audio.LengthPrefixEncoderStream();
    wide.pipeThrough(socket).pipeThrough(pipes.toStreams(pipe)).pipeThrough(framing);`,
  );
  await succeed(Deno.execPath(), ["check", "--no-lock", "main.ts"], { cwd: dir.path });
});

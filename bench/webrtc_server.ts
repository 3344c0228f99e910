/** The server that the WebRTC benchmark calls. Each session speaks and listens without a pause. */
import process from "node:process";
import { answerRequest, type PcmSession } from "../src/webrtc/mod.ts";

export const FORMAT = { sampleRate: 24000, channels: 1, sampleFormat: "f32" } as const;

/** A second of a gliding buzz, which keeps the encoder as busy as a voice does. */
export const VOICE = Float32Array.from({ length: FORMAT.sampleRate }, (_, i) => {
  const time = i / FORMAT.sampleRate;
  const phase = 140 * time + 2 * Math.sin(2 * Math.PI * time);
  return 0.2 * (phase % 1 - 0.5) * (1.2 + Math.sin(8 * Math.PI * time));
});

/** What a GET gives. The counts are those of the sessions that have ended. */
export interface Report {
  /** Packets that came in time to be played. */
  played: number;
  concealed: number;
  rss: number;
  cpu: number;
  time: number;
}

export function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const totals = { played: 0, concealed: 0 };
const talks = new Set<Promise<void>>();

function* speech() {
  for (;;) yield VOICE;
}

async function talk(session: PcmSession): Promise<void> {
  session.output.play(speech()).catch(() => {});
  await session.input.readable.pipeTo(new WritableStream());
  await session.finished;
  const { received, late, dropped, concealed } = session.stats;
  totals.played += received - late - dropped;
  totals.concealed += concealed;
}

async function handle(request: Request): Promise<Response> {
  if (request.method === "GET") {
    if (request.url.endsWith("/settled")) {
      await Promise.all(talks);
      (globalThis as { gc?: () => void }).gc!();
    }
    const { rss } = Deno.memoryUsage();
    return Response.json({ ...totals, rss, cpu: cpuTime(), time: performance.now() });
  }
  const { response, session } = await answerRequest(request, { format: FORMAT });
  const talking = session && talk(session);
  if (talking) talks.add(talking);
  talking?.then(() => talks.delete(talking));
  return response;
}

if (import.meta.main) {
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(port) }, handle);
}

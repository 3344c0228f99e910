/**
 * For echo cancellation, one `audiopipe call` talks to another on the rig of the section above,
 * with and without `--headset` at both ends. Each figure is the median of three starts of 2 s,
 * taking turns. The delay of such a start depends by several milliseconds on how the two ends'
 * periods happen to fall, which would hide what SRTP adds. So that is timed where it arises: from a
 * call's packet leaving the encoder until the other end has it from its socket, over loopback. The
 * figure is the median of 200 packets, one each 10 ms, so that the processor's caches are cold.
 */
import { Engine } from "../src/engine/engine.ts";
import { Channel } from "../src/live/channel.ts";
import { RtpStamper } from "../src/rtp/rtp_stamper.ts";
import { checkKey, createSrtpKey, type SrtpSuite } from "../src/rtp/srtp/key.ts";
import { AUDIOPIPE, freePort, recordCall, SPARE } from "./call_rig.ts";
import { analyse } from "./call_signal.ts";
import { type Figure, measure, median } from "./harness.ts";

const STARTS = 3, SECONDS = 2, PACKETS = 200;
const SUITES: SrtpSuite[] = ["AES_CM_128_HMAC_SHA1_80", "AEAD_AES_128_GCM"];

async function runCall(...flags: string[]): Promise<{ delayMs: number; percentOfCore: number }> {
  const end = [...AUDIOPIPE, "call", `rtp://127.0.0.1:${await freePort()}`, ...flags];
  const { recording, percentOfCore } = await recordCall([
    [...end, "--listen", "--input-device", SPARE.microphone],
    [...end, "--output-device", SPARE.speaker],
  ], { seconds: SECONDS, spareCard: true });
  const { delayMs } = analyse(recording, SECONDS);
  console.log(`call ${flags}: ${delayMs.toFixed(1)} ms, ${percentOfCore.toFixed(1)} % of a core`);
  return { delayMs, percentOfCore };
}

measure("cancellation", async () => {
  const starts: Record<"ours" | "theirs", Awaited<ReturnType<typeof runCall>>>[] = [];
  for (let i = 0; i < STARTS; i++) {
    starts.push({ ours: await runCall(), theirs: await runCall("--headset") });
  }
  const figure = (work: string, unit: string, key: "delayMs" | "percentOfCore"): Figure => ({
    work: `${work} of \`call\`, with echo cancellation`,
    unit,
    ours: median(starts.map(({ ours }) => ours[key])),
    baseline: "`--headset`",
    theirs: median(starts.map(({ theirs }) => theirs[key])),
  });
  return [
    { ...figure("Delay", "ms", "delayMs"), target: { atMostMore: 15 } },
    figure("Processor time", "% of a core", "percentOfCore"),
  ];
});

/** Gives a function that sends one packet from one end to the other, and tells how long it took. */
async function openPath(stack: AsyncDisposableStack, suite?: SrtpSuite) {
  const host = "127.0.0.1";
  const spec = { rtcp: "off", key: suite && checkKey(createSrtpKey(suite)) } as const;
  let arrival = Promise.withResolvers<number>();
  const engine = stack.use(new Engine(undefined, (error) => arrival.reject(error)));
  const listener = { rtp: () => arrival.resolve(performance.now()), rtcp() {} };
  const open = async () => stack.use(await Channel.open(engine, { host, port: 0 }, spec, listener));
  const [near, far] = [await open(), await open()];
  const stamper = new RtpStamper(111, false);
  return async () => {
    const packet = stamper.stamp(new Uint8Array(128), 960)!;
    await new Promise((resolve) => setTimeout(resolve, 10));
    arrival = Promise.withResolvers();
    const start = performance.now();
    near.sendRtp(packet, { host, port: far.port }, () => {});
    return await arrival.promise - start;
  };
}

measure("srtp", async () => {
  await using stack = new AsyncDisposableStack();
  const paths = [];
  for (const suite of [undefined, ...SUITES]) {
    paths.push({ send: await openPath(stack, suite), times: [] as number[] });
  }
  for (let i = 0; i < PACKETS; i++) for (const { send, times } of paths) times.push(await send());
  const [plain, ...encrypted] = paths.map(({ times }) => median(times));
  return SUITES.map((suite, i) => ({
    work: `A packet from one end of a call to the other, ${suite}`,
    unit: "ms",
    ours: encrypted[i],
    baseline: "plain RTP",
    theirs: plain,
    target: { atMostMore: 0.5 },
  }));
});

/** The sender's task: microphone or PCM in, encoder, pacing, socket. */
import { loadOpus } from "../codec/opus/backend.ts";
import { Block } from "../core/block.ts";
import { type TaskContext, type TaskStart, withStack } from "../engine/task.ts";
import { type SegmentNews, SharedQueueReader } from "../pipe/shared_queue.ts";
import { PacedSender } from "../rtp/paced_sender.ts";
import type { FeedbackStats, SendChain, StreamSpec } from "../rtp/send_chain.ts";
import type { SenderStats } from "../rtp/stats.ts";
import type { VoiceOptions } from "../voice/options.ts";
import { Channel } from "./channel.ts";
import type { ChannelSpec, ConnectionStats } from "./connection.ts";
import type { KeyRequest, KeysPressed } from "./key_presses.ts";
import { captureLive, type LiveDevice } from "./live_device.ts";
import { findRoute, Outgoing } from "./outgoing.ts";
import { type Reporting, reportStats } from "./session.ts";
import { type Endpoint, mayBeFrom } from "./udp.ts";

export const url: string = import.meta.url;

export interface SendInit extends ChannelSpec {
  readonly to: Endpoint;
  readonly localPort: number;
  readonly stream: StreamSpec;
  /** Without it, PCM comes in a shared queue. */
  readonly microphone?: { readonly device: LiveDevice; readonly voice: VoiceOptions };
}

type Stats = SenderStats & FeedbackStats & ConnectionStats;
/** News of the queue, `null` once all is in it, or keys to press. */
type Message = SegmentNews | null | KeyRequest;

interface Queue {
  /** Milliseconds of the source's own sound that have been sent. */
  readonly duration: number;
  take(news: SegmentNews | null): void;
}

/** Sends what the queue brings in real time. */
function sendQueue(
  { engine, finish }: TaskContext<never>,
  chain: SendChain,
  stack: AsyncDisposableStack,
): Queue {
  const queue = new SharedQueueReader();
  const block = new Block();
  const sender = new PacedSender(chain);
  const encode = () => {
    const pcm = block.firstBytes(queue.available(Infinity));
    queue.read(pcm.length, pcm);
    sender.write(pcm, engine.clock.now());
  };
  let ending: { error: unknown } | undefined;
  let duration = 0;
  const turn = () => {
    if (!ending) encode();
    const wait = sender.turn(engine.clock.now());
    if (ending && sender.drained && !chain.keys.busy) finish(ending.error);
    return wait;
  };
  stack.defer(engine.add("output", { turn }));
  return {
    // The owner reads ahead of this, and would get further ahead with each pause's padding.
    get duration() {
      return duration = Math.max(duration, chain.duration - sender.padding);
    },
    take(news) {
      if (news) return queue.learn(news);
      encode();
      ending = { error: sender.finish(engine.clock.now()) };
    },
  };
}

export const start: TaskStart<SendInit & Reporting<Stats>, null, Message, KeysPressed> = withStack(
  async (init, context, stack) => {
    const { stream, rtcp, microphone } = init;
    const { engine } = context;
    const backend = await loadOpus();
    const { local, remote } = await findRoute(init.to, init.localPort, rtcp === "next-port");
    // The last statistics are taken once the socket has sent all.
    const lastOfAll = stack.use(new DisposableStack());
    const channel = stack.use(
      await Channel.open(engine, local, init, {
        accepts: (link, isControl) => isControl && mayBeFrom(remote, link.sender()),
        rtcp: (report, from) => outgoing.reporter.take(report, from, engine.clock.now()),
      }),
    );
    const options = { backend, stream, to: remote, mode: rtcp, onlyAnswers: true };
    const outgoing: Outgoing = stack.use(new Outgoing(context, channel, options));
    const { chain } = outgoing;

    if (microphone) {
      const take = (pcm: Uint8Array) => chain.push(pcm, engine.clock.now());
      const input = await captureLive(context, microphone.device, microphone.voice, take);
      stack.defer(() => input.close());
    }
    const queue = microphone ? undefined : sendQueue(context, chain, stack);
    const stats = () => ({
      ...outgoing.stats,
      ...channel.stats,
      duration: (queue ?? chain).duration,
    });
    lastOfAll.use(reportStats(engine, init, stats));

    const resources = stack.move();
    return {
      ready: null,
      receive(message) {
        if (message === null || "memory" in message) queue?.take(message);
        else outgoing.takeKeyRequest(message);
      },
      stop: () => resources.disposeAsync(),
    };
  },
);

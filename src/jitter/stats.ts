/** What happened to the packets of one stream, and how much delay it has now. */
export interface StreamStats {
  /** Packets that arrived, late ones included and duplicates not. */
  received: number;
  /** Packets that the sequence numbers promise and that have not arrived. */
  lost: number;
  /** Packets that arrived after a later one had been played. */
  late: number;
  /** Second copies of a packet. */
  duplicate: number;
  /** Packets that had no audio of a known codec, were too large, or did not belong to the stream. */
  ignored: number;
  /** Packets thrown away to stay within `latency` or the limit on buffered packets. */
  dropped: number;
  /** Missing packets rebuilt from the forward error correction in the next one. */
  rebuilt: number;
  /** Packets whose timestamps were wrong, and which went by their arrival time instead. */
  retimed: number;
  /** Milliseconds invented for missing or late packets, counted once the audio resumes. */
  concealed: number;
  /** Milliseconds added or removed by time-stretching. */
  stretched: number;
  /** The interarrival jitter of RFC 3550, in milliseconds. */
  jitter: number;
  /** The delay that the buffer aims for, in milliseconds. 0 in a recording, as `delay` is. */
  targetDelay: number;
  /** Milliseconds from the arrival of a punctual packet until it is pulled. */
  delay: number;
  /**
   * How much faster the sender's clock runs than the output's, in parts per million, up to 2,000.
   * It is 0 for the first ten seconds, while the network varies too much to show it, and in a
   * recording. Behind a queue that fills and drains, it takes about 80 seconds to measure.
   */
  drift: number;
}

/** The fields that only count up, so that those of several streams add. */
export const COUNTERS = [
  "received",
  "lost",
  "late",
  "duplicate",
  "ignored",
  "dropped",
  "rebuilt",
  "retimed",
  "concealed",
  "stretched",
] as const;

/** The fields that describe the present. */
export const GAUGES = ["jitter", "targetDelay", "delay", "drift"] as const;

export const emptyStats = (): StreamStats => ({
  received: 0,
  lost: 0,
  late: 0,
  duplicate: 0,
  ignored: 0,
  dropped: 0,
  rebuilt: 0,
  retimed: 0,
  concealed: 0,
  stretched: 0,
  jitter: 0,
  targetDelay: 0,
  delay: 0,
  drift: 0,
});

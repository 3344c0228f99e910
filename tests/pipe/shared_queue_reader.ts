/** A second thread that reads a shared queue in uneven pieces, and posts all that it has read. */
import { SharedQueueReader } from "../../src/pipe/shared_queue.ts";

const reader = new SharedQueueReader();
let received = new Uint8Array(0);

function readOn() {
  // It spins for a while, so that it reads a segment at the very time that the writer fills it.
  for (let misses = 0; misses < 2000 && reader.position < received.length;) {
    const length = reader.available(1 + reader.position * 31 % 3001);
    if (length === 0) misses++;
    else reader.read(length, received.subarray(reader.position));
  }
  if (reader.position < received.length) setTimeout(readOn);
  else self.postMessage(received, [received.buffer]);
}

self.onmessage = ({ data }) => {
  if (typeof data !== "number") return reader.learn(data);
  received = new Uint8Array(data);
  self.postMessage("ready");
  readOn();
};

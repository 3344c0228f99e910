/**
 * One RTP packet with 80 bytes of Opus is encrypted and then checked and decrypted. The baseline
 * makes only the `node:crypto` calls for that, on parts that lie ready: it has no header to read, no
 * nonce to make and no replay window.
 */
import { createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from "node:crypto";
import { checkKey, createSrtpKey, type SrtpSuite } from "../src/rtp/srtp/key.ts";
import { SrtpSession } from "../src/rtp/srtp/session.ts";
import { race } from "./harness.ts";

const random = (bytes: number) => crypto.getRandomValues(new Uint8Array(bytes));
const [key, authKey, counter, nonce, header, payload] = [16, 20, 16, 12, 12, 80].map(random);
const signed = random(header.length + payload.length + 4);

function roundTrip(suite: SrtpSuite): () => void {
  const master = checkKey(createSrtpKey(suite));
  const [sender, receiver] = [new SrtpSession(master), new SrtpSession(master)];
  const packet = random(header.length + payload.length);
  packet.set([0x80, 111]);
  let sequence = 0;
  return () => {
    packet[2] = ++sequence >> 8;
    packet[3] = sequence;
    if (!receiver.unprotect(sender.protect(packet))) throw new Error("a packet was refused");
  };
}

function bareCounterMode(): void {
  const encrypted = createCipheriv("aes-128-ctr", key, counter).update(payload);
  const sign = () => createHmac("sha1", authKey).update(signed).digest();
  if (!timingSafeEqual(sign(), sign())) throw new Error("the tags differ");
  createDecipheriv("aes-128-ctr", key, counter).update(encrypted);
}

function bareGcm(): void {
  const cipher = createCipheriv("aes-128-gcm", key, nonce).setAAD(header);
  const encrypted = cipher.update(payload);
  cipher.final();
  const decipher = createDecipheriv("aes-128-gcm", key, nonce).setAAD(header);
  decipher.setAuthTag(cipher.getAuthTag()).update(encrypted);
  decipher.final();
}

const BARE: Record<SrtpSuite, () => void> = {
  AES_CM_128_HMAC_SHA1_80: bareCounterMode,
  AEAD_AES_128_GCM: bareGcm,
};

for (const [suite, theirs] of Object.entries(BARE)) {
  const ours = roundTrip(suite as SrtpSuite);
  race({ work: suite, baseline: "bare `node:crypto`", target: { atMost: 1.2 }, ours, theirs });
}

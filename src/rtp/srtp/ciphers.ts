/** The two suites' ciphers, for one of RTP and RTCP, and the derivation of their keys. */
import type * as NodeCrypto from "node:crypto";
import { Block } from "../../core/block.ts";
import { suiteOf } from "./key.ts";

/** Where a packet stands in its stream. No two packets may be encrypted at the same place. */
export interface Place {
  ssrc: number;
  /** RTP's rollover counter and sequence number as one number of 48 bits, or RTCP's own count. */
  index: number;
}

/**
 * Both methods work in place on `packet`, whose bytes before `clear` are not encrypted. `extra` is
 * authenticated with it, and the tag is the caller's to place.
 */
export interface PacketCipher {
  readonly tagBytes: number;
  /** Only AES-GCM has the rollover counter in its nonce alone, and SRTCP's index after its tag. */
  readonly isAead: boolean;
  /** Gives the tag in the first `tagBytes` of the result. */
  seal(packet: Uint8Array, clear: number, extra: Uint8Array, place: Place): Uint8Array;
  /** Leaves `packet` as it was unless the tag is right. */
  open(
    packet: Uint8Array,
    clear: number,
    extra: Uint8Array,
    place: Place,
    tag: Uint8Array,
  ): boolean;
}

const AES_BYTES = 16;
const AUTH_KEY_BYTES = 20;
/** RFC 3711, section 4.3.2: the first of three labels, for the key, the tag's key and the salt. */
const FIRST_LABEL = { rtp: 0, rtcp: 3 };

/** An import would add its load time to every program, and keep the rest from a browser. */
function nodeCrypto(): typeof NodeCrypto {
  return globalThis.process.getBuiltinModule("node:crypto");
}

/** Both suites mix the SSRC and the index into the last ten bytes of the salt. */
function writeNonce(salt: Uint8Array, { ssrc, index }: Place, nonce: Uint8Array): void {
  nonce.set(salt);
  const end = salt.length;
  const rollover = Math.floor(index / 65536);
  for (let byte = 1, shift = 0; byte <= 4; byte++, shift += 8) {
    nonce[end - 6 - byte] ^= ssrc >>> shift;
    nonce[end - 2 - byte] ^= rollover >>> shift;
  }
  nonce[end - 2] ^= index % 65536 >>> 8;
  nonce[end - 1] ^= index % 256;
}

/** AES_CM_128_HMAC_SHA1_80, of RFC 3711. */
export class CounterCipher implements PacketCipher {
  readonly tagBytes = 10;
  readonly isAead = false;
  readonly #crypto = nodeCrypto();
  /**
   * Counter mode is AES of one counter block after another. Making those here lets one cipher
   * serve all packets, where "aes-128-ctr" would expand the key again for each.
   */
  readonly #aes: ReturnType<typeof NodeCrypto.createCipheriv>;
  readonly #salt: Uint8Array;
  readonly #authKey: Uint8Array;
  readonly #nonce = new Uint8Array(AES_BYTES);
  readonly #counters = new Block();

  constructor(key: Uint8Array, salt: Uint8Array, authKey: Uint8Array) {
    this.#aes = this.#crypto.createCipheriv("aes-128-ecb", key, null).setAutoPadding(false);
    this.#salt = salt;
    this.#authKey = authKey;
  }

  seal(packet: Uint8Array, clear: number, extra: Uint8Array, place: Place): Uint8Array {
    this.#applyKeystream(packet, clear, place);
    return this.#sign(packet, extra);
  }

  open(
    packet: Uint8Array,
    clear: number,
    extra: Uint8Array,
    place: Place,
    tag: Uint8Array,
  ): boolean {
    const expected = this.#sign(packet, extra);
    // Every byte is compared, so that the time taken tells a forger nothing.
    let difference = 0;
    for (let at = 0; at < this.tagBytes; at++) difference |= expected[at] ^ tag[at];
    if (difference !== 0) return false;
    this.#applyKeystream(packet, clear, place);
    return true;
  }

  #sign(packet: Uint8Array, extra: Uint8Array): Uint8Array {
    return this.#crypto.createHmac("sha1", this.#authKey).update(packet).update(extra).digest();
  }

  #applyKeystream(packet: Uint8Array, clear: number, place: Place): void {
    const length = packet.length - clear;
    if (length === 0) return;
    const blocks = Math.ceil(length / AES_BYTES);
    const counters = this.#counters.firstBytes(blocks * AES_BYTES);
    const nonce = this.#nonce;
    writeNonce(this.#salt, place, nonce);
    for (let block = 0; block < blocks; block++) {
      nonce[14] = block >> 8;
      nonce[15] = block;
      counters.set(nonce, block * AES_BYTES);
    }
    const keystream: Uint8Array = this.#aes.update(counters);
    for (let at = 0; at < length; at++) packet[clear + at] ^= keystream[at];
  }
}

/** AEAD_AES_128_GCM, of RFC 7714. */
export class GcmCipher implements PacketCipher {
  readonly tagBytes = 16;
  readonly isAead = true;
  readonly #crypto = nodeCrypto();
  readonly #key: Uint8Array;
  readonly #salt: Uint8Array;
  readonly #nonce = new Uint8Array(12);
  readonly #associated = new Block();

  constructor(key: Uint8Array, salt: Uint8Array) {
    this.#key = key;
    this.#salt = salt;
  }

  seal(packet: Uint8Array, clear: number, extra: Uint8Array, place: Place): Uint8Array {
    writeNonce(this.#salt, place, this.#nonce);
    const cipher = this.#crypto.createCipheriv("aes-128-gcm", this.#key, this.#nonce);
    cipher.setAAD(this.#associatedData(packet, clear, extra));
    packet.set(cipher.update(packet.subarray(clear)), clear);
    cipher.final();
    return cipher.getAuthTag();
  }

  open(
    packet: Uint8Array,
    clear: number,
    extra: Uint8Array,
    place: Place,
    tag: Uint8Array,
  ): boolean {
    writeNonce(this.#salt, place, this.#nonce);
    const cipher = this.#crypto.createDecipheriv("aes-128-gcm", this.#key, this.#nonce);
    cipher.setAAD(this.#associatedData(packet, clear, extra));
    cipher.setAuthTag(tag);
    const plain = cipher.update(packet.subarray(clear));
    try {
      cipher.final();
    } catch {
      return false;
    }
    packet.set(plain, clear);
    return true;
  }

  #associatedData(packet: Uint8Array, clear: number, extra: Uint8Array): Uint8Array {
    const data = this.#associated.firstBytes(clear + extra.length);
    for (let at = 0; at < clear; at++) data[at] = packet[at];
    data.set(extra, clear);
    return data;
  }
}

/** RFC 3711, section 4.3.1, with keys that are derived once. */
export function deriveKey(master: Uint8Array, label: number, bytes: number): Uint8Array {
  const counter = new Uint8Array(AES_BYTES);
  counter.set(master.subarray(AES_BYTES));
  counter[7] ^= label;
  const cipher = nodeCrypto().createCipheriv("aes-128-ctr", master.subarray(0, AES_BYTES), counter);
  return new Uint8Array(cipher.update(new Uint8Array(bytes)));
}

/** `master` is what `checkKey` gives. */
export function createCipher(master: Uint8Array, protocol: "rtp" | "rtcp"): PacketCipher {
  const label = FIRST_LABEL[protocol];
  const key = deriveKey(master, label, AES_BYTES);
  const salt = deriveKey(master, label + 2, master.length - AES_BYTES);
  return suiteOf(master) === "AEAD_AES_128_GCM"
    ? new GcmCipher(key, salt)
    : new CounterCipher(key, salt, deriveKey(master, label + 1, AUTH_KEY_BYTES));
}

/** SRTP's master key and salt, as SDES (RFC 4568) writes them. No message here ever shows one. */
import { fromBase64, toBase64 } from "../../core/base64.ts";
import { checkChoice } from "../../core/checks.ts";
import { AudioError } from "../../core/errors.ts";

/** How packets are encrypted and authenticated. Every SRTP peer knows the first. */
export type SrtpSuite = "AES_CM_128_HMAC_SHA1_80" | "AEAD_AES_128_GCM";

/** The key has 16 bytes in both, so the salt's length tells them apart. */
const SUITE_BYTES: Readonly<Record<SrtpSuite, number>> = {
  AES_CM_128_HMAC_SHA1_80: 30,
  AEAD_AES_128_GCM: 28,
};
const SUITES = Object.keys(SUITE_BYTES) as SrtpSuite[];

/** The key alone, or as much of `a=crypto:1 SUITE inline:KEY|LIFETIME|MKI` as was copied with it. */
const SDES =
  /^(?:(?:(?:a=)?crypto:\d+\s+)?(\w+)\s+)?(?:inline:)?([\w+/-]+)=*(?:\|[\d^]+)?(\|\d+:\d+)?$/;

/**
 * A fresh, random key for `srtp://`, in base64. Give the same one to both ends.
 *
 * @example
 * ```ts
 * import { createSrtpKey } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * assert.equal(atob(createSrtpKey()).length, 30);
 * ```
 */
export function createSrtpKey(suite: SrtpSuite = "AES_CM_128_HMAC_SHA1_80"): string {
  const bytes = SUITE_BYTES[checkChoice("suite", suite, SUITES)];
  return toBase64(crypto.getRandomValues(new Uint8Array(bytes)));
}

export function suiteOf(key: Uint8Array): SrtpSuite | undefined {
  return SUITES.find((suite) => SUITE_BYTES[suite] === key.length);
}

function badKey(fault: string): AudioError {
  return new AudioError(
    "invalid-option",
    `key must be 30 bytes (AES_CM_128_HMAC_SHA1_80) or 28 (AEAD_AES_128_GCM), as they are or in ` +
      `base64, but ${fault}. createSrtpKey() makes one.`,
  );
}

function parseKey(text: string): Uint8Array {
  const [, suite, digits, identifier] = SDES.exec(text.trim()) ?? [];
  if (digits === undefined || digits.length % 4 === 1) throw badKey("it is not base64");
  if (identifier) throw badKey("it has a key identifier (MKI), which is not supported");
  const key = fromBase64(digits.replaceAll("-", "+").replaceAll("_", "/"));
  // AES_CM_128_HMAC_SHA1_32 has 30 bytes too, and all its packets would be refused.
  if (suite && suite.toUpperCase() !== suiteOf(key)) throw badKey("it is for another suite");
  return key;
}

/** Gives a copy of the key's bytes, ready to send to a Worker. */
export function checkKey(value: unknown): Uint8Array {
  if (typeof value !== "string" && !(value instanceof Uint8Array)) {
    throw badKey(value === undefined ? "none was given" : "it is no string and no Uint8Array");
  }
  const key = typeof value === "string" ? parseKey(value) : new Uint8Array(value);
  if (!suiteOf(key)) throw badKey(`it has ${key.length}`);
  return key;
}

import assert from "node:assert/strict";
import { createSrtpKey } from "../../src/live/mod.ts";
import { CounterCipher, deriveKey, GcmCipher } from "../../src/rtp/srtp/ciphers.ts";
import { Framing } from "../../src/rtp/srtp/framing.ts";
import { checkKey } from "../../src/rtp/srtp/key.ts";
import { SrtpSession } from "../../src/rtp/srtp/session.ts";

const hex = (text) => Uint8Array.fromHex(text.replace(/\s/g, ""));
const SUITES = ["AES_CM_128_HMAC_SHA1_80", "AEAD_AES_128_GCM"];

function rtp(index, ssrc = 7) {
  const packet = new Uint8Array(12 + index % 40).fill(index);
  const view = new DataView(packet.buffer);
  view.setUint32(0, 0x806f0000 + index % 65536);
  view.setUint32(8, ssrc);
  return packet;
}

const REPORT = hex("80c80006 00000007 01020304 05060708 090a0b0c 00000001 00000002");

function ends(suite) {
  const key = checkKey(createSrtpKey(suite));
  const [sender, receiver] = [new SrtpSession(key), new SrtpSession(key)];
  return { sender, receiver, seal: (packet) => sender.protect(packet).slice() };
}

Deno.test("the keystream and the derived keys are those of RFC 3711, appendix B", () => {
  const cipher = new CounterCipher(
    hex("2B7E151628AED2A6ABF7158809CF4F3C"),
    hex("F0F1F2F3F4F5F6F7F8F9FAFBFCFD"),
    new Uint8Array(20),
  );
  const keystream = new Uint8Array(16 * 0xff02);
  cipher.seal(keystream, 0, new Uint8Array(0), { ssrc: 0, index: 0 });
  assert.deepEqual(
    keystream.slice(0, 48),
    hex(`E03EAD0935C95E80E166B16DD92B4EB4 D23513162B02D0F72A43A2FE4A5F97AB
      41E95B3BB0A2E8DD477901E4FCA894C0`),
  );
  assert.deepEqual(
    keystream.slice(-48),
    hex(`EC8CDF7398607CB0F2D21675EA9EA1E4 362B7C3C6773516318A077D7FC5073AE
      6A2CC3787889374FBEB4C81B17BA6C44`),
  );

  const master = hex("E1F97A0D3E018BE0D64FA32C06DE4139 0EC675AD498AFEEBB6960B3AABE6");
  assert.deepEqual(deriveKey(master, 0, 16), hex("C61E7A93744F39EE10734AFE3FF7A087"));
  assert.deepEqual(deriveKey(master, 1, 20), hex("CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4"));
  assert.deepEqual(deriveKey(master, 2, 14), hex("30CBBC08863D8C85D49DB34A9AE1"));
});

Deno.test("AES-GCM packets are those of RFC 7714, sections 16 and 17", () => {
  const key = hex("000102030405060708090a0b0c0d0e0f");
  const framing = new Framing(new GcmCipher(key, hex("517569642070726f2071756f")));
  const packet = hex(`8040f17b 8041f8d3 5501a0b2 47616c6c 69612065 7374206f 6d6e6973 20646976
    69736120 696e2070 61727465 73207472 6573`);
  const sealed = hex(`8040f17b 8041f8d3 5501a0b2 f24de3a3 fb34de6c acba861c 9d7e4bca be633bd5
    0d294e6f 42a5f47a 51c7d19b 36de3adf 8833899d 7f27beb1 6a9152cf 765ee439 0cce`);
  const place = { ssrc: 0x5501a0b2, index: 0xf17b };
  assert.deepEqual(framing.sealRtp(packet, place), sealed);
  assert.deepEqual(framing.openRtp(sealed, place), packet);

  const report = `81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61
    deadbeef deadbeef deadbeef deadbeef deadbeef`;
  const encrypted = hex(`81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d
    c676a5f1 730d6fda 4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4`);
  const onlyTagged = hex(`${report} 841dd968 3dd78ec9 2ae58790 125f62b3 000005d4`);
  const reportPlace = { ssrc: 0x4d617273, index: 0x5d4 };
  assert.deepEqual(framing.sealRtcp(hex(report), reportPlace), encrypted);
  for (const datagram of [encrypted, onlyTagged]) {
    assert.equal(framing.rtcpIndex(datagram), 0x5d4);
    assert.deepEqual(framing.openRtcp(datagram, reportPlace), hex(report));
  }
});

for (const suite of SUITES) {
  Deno.test(`${suite}: packets out of order across a wrap pass once each`, () => {
    const { receiver, seal } = ends(suite);
    const indexes = Array.from({ length: 2100 }, (_, i) => 65000 + i);
    const sealed = new Map(indexes.map((index) => [index, seal(rtp(index))]));
    for (const index of [65534, 65537, 65535, 65536, 65000, 66000, 65533]) {
      assert.deepEqual(receiver.unprotect(sealed.get(index)), rtp(index), `${index}`);
      assert.equal(receiver.unprotect(sealed.get(index)), null);
    }
    // The first of these takes the slot that 65000 had, and the window then leaves 65001 behind.
    assert(receiver.unprotect(sealed.get(67099)) && receiver.unprotect(sealed.get(67048)));
    assert.equal(receiver.unprotect(sealed.get(65001)), null);

    const report = seal(REPORT);
    assert.notDeepEqual(seal(REPORT).subarray(8, 28), report.subarray(8, 28));
    assert.deepEqual(receiver.unprotect(report), REPORT);
    assert.equal(receiver.unprotect(report), null);
    assert.deepEqual(receiver.stats, { accepted: 10, rejected: 0, replayed: 9 });
  });

  Deno.test(`${suite}: no changed, cut, plain or foreign packet passes, or harms the next`, () => {
    const { receiver, seal } = ends(suite);
    const extended = hex("916f0001 00000002 00000007 00000009 bede0001 10aa0000 0102030405");
    for (const packet of [extended, REPORT]) {
      const sealed = seal(packet);
      const bad = [packet, ends(suite).seal(packet)];
      for (let at = 0; at < sealed.length; at++) {
        bad.push(sealed.slice(0, at), sealed.with(at, sealed[at] ^ 1 << at % 8));
      }
      const before = receiver.stats.rejected;
      for (const datagram of bad) assert.equal(receiver.unprotect(datagram), null);
      assert.equal(receiver.stats.rejected - before, bad.length);
      assert.deepEqual(receiver.unprotect(sealed), packet);
    }
  });

  Deno.test(`${suite}: a receiver finds a sender that wrapped while it did not listen`, () => {
    const { receiver, seal } = ends(suite);
    let index = 0;
    const skip = (steps) => Array.from({ length: steps }, () => seal(rtp(index += 20_000)));
    const refusedBeforeOnePasses = () => {
      let refused = 0;
      while (refused < 100 && !receiver.unprotect(seal(rtp(++index)))) refused++;
      return refused;
    };
    const old = skip(33);
    assert.equal(refusedBeforeOnePasses(), 2);
    skip(2);
    assert.equal(refusedBeforeOnePasses(), 8);
    assert.equal(refusedBeforeOnePasses(), 0);
    for (const datagram of old) assert.equal(receiver.unprotect(datagram), null);
  });
}

Deno.test("what an end sent is refused when it comes back, and no index is sealed twice", () => {
  const { sender, seal } = ends();
  for (const packet of [rtp(5), REPORT]) assert.equal(sender.unprotect(seal(packet)), null);
  assert.throws(() => seal(rtp(5)), { code: "invalid-state" });
});

Deno.test("a key is read as people copy it, and a wrong one is refused without being shown", () => {
  const bytes = Uint8Array.from({ length: 30 }, (_, i) => 255 - i);
  const text = bytes.toBase64();
  const line = `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${text}|2^31`;
  const urlSafe = bytes.toBase64({ alphabet: "base64url" });
  for (const key of [bytes, text, `\ufeff${text}\r\n`, `inline:${text}`, line, urlSafe]) {
    assert.deepEqual(checkKey(key), bytes);
  }
  const gcm = bytes.slice(0, 28);
  assert.deepEqual(checkKey(gcm.toBase64({ omitPadding: true })), gcm);

  const wrong = [text.slice(4), `${text}!`, `${text}A`, `${line}|1:4`, line.replace("_80", "_32")];
  for (const key of [...wrong, "", bytes.slice(1), [...bytes], undefined]) {
    assert.throws(
      () => checkKey(key),
      ({ code, message }) => code === "invalid-option" && !message.includes(text.slice(8, 16)),
    );
  }
  assert.notEqual(createSrtpKey(), createSrtpKey());
});

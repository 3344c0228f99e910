// The parts of the Windows ports that know no device. tests/peers runs the rest under Wine.
import assert from "node:assert/strict";
import { listDevices, openInput, openOutput } from "../../mod.ts";
import { DryWatch } from "../../src/host/windows/dry_watch.ts";
import { VoiceRing } from "../../src/host/windows/voice_ring.ts";
import { identityOf } from "../../src/io/file_origin.ts";
import { S16 } from "../support/signals.ts";

const PERIOD = 10;

/** A ring of one-byte frames, on a voice that keeps XAudio2's rules and plays when it is told to. */
function ringOnVoice(frames) {
  const memory = new Uint8Array(frames).fill(255);
  const buffers = [];
  const heard = [];
  const voice = {
    playedFrames: 0,
    get queuedBuffers() {
      return buffers.length;
    },
    submit(offset, length) {
      assert(length > 0 && offset + length <= frames && buffers.length < 64);
      buffers.push({ offset, end: offset + length });
    },
  };
  const play = (count) => {
    for (; count > 0 && buffers.length > 0; count--, voice.playedFrames++) {
      heard.push(memory[buffers[0].offset++]);
      if (buffers[0].offset === buffers[0].end) buffers.shift();
    }
  };
  return { ring: new VoiceRing(voice, memory, 1, PERIOD), play, heard };
}

const counting = (length) => Uint8Array.from({ length }, (_, i) => 1 + i % 251);

Deno.test("a voice plays every frame once, however small the writes and however often it wraps", () => {
  for (const size of [1, 7, 300]) {
    const { ring, play, heard } = ringOnVoice(1601);
    const signal = counting(8400);
    for (let at = 0; at < signal.length; at += size) {
      while (ring.queuedFrames + size > ring.capacityFrames) play(PERIOD);
      ring.write(signal.subarray(at, at + size));
      assert.equal(ring.queuedFrames, at + size - heard.length);
    }
    play(Infinity);
    assert.deepEqual(heard.slice(0, signal.length), [...signal]);
    assert.deepEqual(heard.slice(signal.length).filter(Boolean), []);
  }
});

Deno.test("what is taken back from a voice is never heard, and new sound joins on", () => {
  const { ring, play, heard } = ringOnVoice(1600);
  ring.write(new Uint8Array(1000).fill(1));
  play(100);
  assert.equal(ring.takeBack(), 900 - 2 * PERIOD);
  ring.write(Uint8Array.of(2, 2, 2));
  play(Infinity);
  assert.deepEqual(heard.slice(0, 124), [...Array(120).fill(1), 2, 2, 2, 0]);
  assert.equal(heard.filter(Boolean).length, 123);
});

Deno.test("after a pause, sound starts just ahead of a voice that is playing silence", () => {
  const { ring, play, heard } = ringOnVoice(1600);
  ring.write(new Uint8Array(1000).fill(1));
  ring.takeBack();
  play(300);
  ring.write(Uint8Array.of(2, 3));
  assert.deepEqual([ring.queuedFrames, ring.takeBack()], [2, 2]);
  ring.write(Uint8Array.of(4, 5));
  play(Infinity);
  assert.deepEqual(heard.slice(2 * PERIOD).filter(Boolean), [4, 5]);
  assert.equal(heard.indexOf(4), 300 + 2 * PERIOD);
});

Deno.test("an empty queue is an underrun only once the device has come up short", () => {
  const watch = new DryWatch(48000, 480);
  watch.observe(100, 480);
  watch.observe(109, 0);
  assert.deepEqual([109, 119, 120].map((now) => watch.isDry(now, 0)), [false, false, true]);
  watch.observe(200, 500);
  assert.deepEqual([watch.isDry(201, 20), watch.isDry(211, 0)], [false, true]);
});

Deno.test("two files whose 64-bit numbers round to the same are not taken for one", () => {
  const file = (record, born) => ({
    isFile: true,
    dev: 1,
    ino: Number(900n << 48n | record),
    birthtime: new Date(born),
  });
  assert.equal(file(64n, 1).ino, file(65n, 2).ino);
  assert.notEqual(identityOf(file(64n, 1)), identityOf(file(65n, 2)));
  assert.equal(identityOf(file(64n, 1)), identityOf(file(64n, 1)));
});

Deno.test("on another system, Windows' providers say that they are only for Windows", async () => {
  const refusal = { code: "library-missing", message: /only for Windows/ };
  for (const provider of ["wasapi", "xaudio2"]) {
    await assert.rejects(listDevices({ provider }), refusal);
    await assert.rejects(openInput({ provider }), refusal);
    for (const mode of ["queue", "callback"]) {
      await assert.rejects(openOutput({ provider, mode, format: S16 }), refusal);
    }
  }
});

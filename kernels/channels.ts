/** Moves and sums channels. A stride is the distance from one frame to the next, in bytes. */

function copyAs<T>(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  frames: usize,
): void {
  for (; frames > 0; frames--, from += fromStride, to += toStride) store<T>(to, load<T>(from));
}

/** Copies one channel bit for bit. */
export function copyChannel(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  frames: usize,
  sampleBytes: usize,
): void {
  if (fromStride == sampleBytes && toStride == sampleBytes) {
    memory.copy(to, from, frames * sampleBytes);
  } else if (sampleBytes == 8) {
    copyAs<u64>(from, fromStride, to, toStride, frames);
  } else if (sampleBytes == 4) {
    copyAs<u32>(from, fromStride, to, toStride, frames);
  } else {
    const odd = sampleBytes & 1;
    if (odd) copyAs<u8>(from, fromStride, to, toStride, frames);
    if (sampleBytes > 1) copyAs<u16>(from + odd, fromStride, to + odd, toStride, frames);
  }
}

function addAs<T>(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  frames: usize,
  gain: T,
): void {
  for (; frames > 0; frames--, from += fromStride, to += toStride) {
    store<T>(to, load<T>(to) + load<T>(from) * gain);
  }
}

/** Adds one channel of f32 or f64 to another. */
export function addChannel(
  from: usize,
  fromStride: usize,
  to: usize,
  toStride: usize,
  frames: usize,
  sampleBytes: usize,
  gain: f64,
): void {
  if (sampleBytes == 4) addAs<f32>(from, fromStride, to, toStride, frames, f32(gain));
  else addAs<f64>(from, fromStride, to, toStride, frames, gain);
}

/** Beyond this, a sum of samples could overflow. */
const LARGEST_SAMPLE: f32 = 1e30;

/** Silences NaN, and whatever is not below `largest`. */
function sane(floats: v128, largest: v128): v128 {
  return v128.and(floats, f32x4.lt(f32x4.abs(floats), largest));
}

function gather(source: usize, stride: usize, target: usize, frames: usize): void {
  const largest = f32x4.splat(LARGEST_SAMPLE);
  for (const end = target + frames * 4; target < end; target += 16, source += stride * 4) {
    let floats = v128.load(source);
    if (stride == 8) {
      floats = v128.shuffle<f32>(floats, v128.load(source, 16), 0, 2, 4, 6);
    } else if (stride > 8) {
      floats = v128.load32_lane(source + stride, floats, 1);
      floats = v128.load32_lane(source + stride * 2, floats, 2);
      floats = v128.load32_lane(source + stride * 3, floats, 3);
    }
    v128.store(target, inline.always(sane(floats, largest)));
  }
}

function copyVectors(source: usize, target: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 16) v128.store(target + at, v128.load(source + at));
}

/**
 * Lays out a channel's history and then its new frames of f32 in a lane, with no sample that could
 * poison a filter. The end of the lane becomes the history.
 */
export function fillLane(
  lane: usize,
  history: usize,
  historyBytes: usize,
  source: usize,
  stride: usize,
  frames: usize,
): void {
  copyVectors(history, lane, historyBytes);
  // With a constant stride, the compiler takes the branches out of the loop.
  if (stride == 4) inline.always(gather(source, 4, lane + historyBytes, frames));
  else if (stride == 8) inline.always(gather(source, 8, lane + historyBytes, frames));
  else gather(source, stride, lane + historyBytes, frames);
  copyVectors(lane + frames * 4, history, historyBytes);
}

/** Adds frames of f32 to a sum, frame `i` at `gain + slope * i`. Nothing past them changes. */
export function addRamped(
  source: usize,
  sum: usize,
  frames: usize,
  channels: usize,
  gain: f32,
  slope: f32,
): void {
  const bytes = frames * channels * 4;
  v128.store(source + bytes, f32x4.splat(0));
  // Each lane follows one sample in four, and counts its frame and its channel in that frame.
  const width = f32x4.splat(f32(channels));
  let frame = f32x4.floor(f32x4.div(f32x4(0, 1, 2, 3), width));
  let channel = f32x4.sub(f32x4(0, 1, 2, 3), f32x4.mul(frame, width));
  const lanes: usize = 4;
  const frameStep = f32x4.splat(f32(lanes / channels));
  const channelStep = f32x4.splat(f32(lanes % channels));
  const carries = slope != 0 && lanes % channels != 0;
  const first = f32x4.splat(gain);
  const slopes = f32x4.splat(slope);
  const largest = f32x4.splat(LARGEST_SAMPLE);
  for (let at: usize = 0; at < bytes; at += 16) {
    const scaled = f32x4.mul(v128.load(source + at), f32x4.add(first, f32x4.mul(slopes, frame)));
    v128.store(sum + at, f32x4.add(v128.load(sum + at), inline.always(sane(scaled, largest))));
    frame = f32x4.add(frame, frameStep);
    if (carries) {
      channel = f32x4.add(channel, channelStep);
      const carry = f32x4.ge(channel, width);
      channel = f32x4.sub(channel, v128.and(width, carry));
      frame = f32x4.add(frame, v128.and(f32x4.splat(1), carry));
    }
  }
}

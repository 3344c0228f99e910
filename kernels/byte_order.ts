/** Reverses the bytes of each sample. */

/** Shuffles 16 bytes at a time, of which the first `stride` are whole samples. */
function shuffle(source: usize, target: usize, bytes: usize, stride: usize, order: v128): void {
  for (let at: usize = 0; at < bytes; at += stride) {
    v128.store(target + at, i8x16.swizzle(v128.load(source + at), order));
  }
}

export function swap2(source: usize, target: usize, samples: usize): void {
  const order = i8x16(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
  inline.always(shuffle(source, target, samples * 2, 16, order));
}

export function swap3(source: usize, target: usize, samples: usize): void {
  const order = i8x16(2, 1, 0, 5, 4, 3, 8, 7, 6, 11, 10, 9, 14, 13, 12, 15);
  inline.always(shuffle(source, target, samples * 3, 15, order));
}

export function swap4(source: usize, target: usize, samples: usize): void {
  const order = i8x16(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
  inline.always(shuffle(source, target, samples * 4, 16, order));
}

export function swap8(source: usize, target: usize, samples: usize): void {
  const order = i8x16(7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8);
  inline.always(shuffle(source, target, samples * 8, 16, order));
}

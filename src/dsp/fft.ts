/** The discrete Fourier transform of one length, a power of two. */
export class Fft {
  readonly #cosines: Float32Array;
  readonly #sines: Float32Array;

  constructor(length: number) {
    const angle = (index: number) => -2 * Math.PI * index / length;
    this.#cosines = new Float32Array(length / 2).map((_, index) => Math.cos(angle(index)));
    this.#sines = new Float32Array(length / 2).map((_, index) => Math.sin(angle(index)));
  }

  /** Works in place. With its arguments swapped it is the inverse, times the length. */
  transform(real: Float32Array, imaginary: Float32Array): void {
    const { length } = real;
    for (let i = 0, mirror = 0; i < length - 1; i++) {
      if (i < mirror) {
        const re = real[i], im = imaginary[i];
        real[i] = real[mirror];
        imaginary[i] = imaginary[mirror];
        real[mirror] = re;
        imaginary[mirror] = im;
      }
      // Counts up with the order of the bits reversed.
      let bit = length >> 1;
      for (; mirror & bit; bit >>= 1) mirror ^= bit;
      mirror |= bit;
    }
    const cosines = this.#cosines;
    const sines = this.#sines;
    for (let half = 1, step = length / 2; half < length; half *= 2, step >>= 1) {
      for (let start = 0; start < length; start += 2 * half) {
        for (let i = start, angle = 0; i < start + half; i++, angle += step) {
          const re = real[i + half] * cosines[angle] - imaginary[i + half] * sines[angle];
          const im = real[i + half] * sines[angle] + imaginary[i + half] * cosines[angle];
          real[i + half] = real[i] - re;
          imaginary[i + half] = imaginary[i] - im;
          real[i] += re;
          imaginary[i] += im;
        }
      }
    }
  }
}

/** RFC 7587 counts Opus timestamps at 48 kHz whatever the codec's rate. */
export const TICKS_PER_MS = 48;

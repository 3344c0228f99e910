/** RTCP built and read byte by byte from the figures of RFC 3550. */

export const hex = (text) => Uint8Array.fromHex(text.replace(/\s/g, ""));

function words(list) {
  const view = new DataView(new ArrayBuffer(4 * list.length));
  list.forEach((word, i) => view.setUint32(4 * i, word));
  return new Uint8Array(view.buffer);
}

/** From `ssrc`, on how the packets of `about` arrive. */
export function receiverReport(ssrc, about, { fraction = 0, highest = 0, lsr = 0, dlsr = 0 } = {}) {
  return words([0x81c90007, ssrc, about, fraction << 24, highest, 96, lsr, dlsr]);
}

export const bye = (ssrc) => words([0x80c90001, ssrc, 0x81cb0001, ssrc]);
export const isControl = (datagram) => datagram[1] >= 200 && datagram[1] <= 207;

/** The packets of a compound, each with the 32-bit words after its header. */
export function packetsOf(datagram) {
  const view = new DataView(datagram.buffer, datagram.byteOffset, datagram.length);
  const packets = [];
  for (let at = 0; at < datagram.length; at += 4 + 4 * view.getUint16(at + 2)) {
    const word = (_, i) => view.getUint32(at + 4 + 4 * i);
    const body = Array.from({ length: view.getUint16(at + 2) }, word);
    packets.push({ type: datagram[at + 1], count: datagram[at] & 31, body });
  }
  return packets;
}

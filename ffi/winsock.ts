/** A UDP socket of Windows' own, which sets an event when a datagram comes. */
import type { SocketApi } from "./socket.ts";
import { closeHandle, createEvent, systemMessage, windowsLibrary } from "./win32.ts";

const loadWinsock = windowsLibrary("Winsock", "ws2_32.dll", {
  WSAStartup: { parameters: ["u16", "buffer"], result: "i32" },
  WSAGetLastError: { parameters: [], result: "i32" },
  WSASocketW: { parameters: ["i32", "i32", "i32", "pointer", "u32", "u32"], result: "isize" },
  WSAEventSelect: { parameters: ["isize", "isize", "i32"], result: "i32" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["isize", "i32", "i32", "buffer", "i32"], result: "i32" },
  bind: { parameters: ["isize", "buffer", "i32"], result: "i32" },
  getsockname: { parameters: ["isize", "buffer", "buffer"], result: "i32" },
  recvfrom: { parameters: ["isize", "buffer", "i32", "i32", "buffer", "buffer"], result: "i32" },
  sendto: { parameters: ["isize", "buffer", "i32", "i32", "buffer", "i32"], result: "i32" },
  closesocket: { parameters: ["isize"], result: "i32" },
});

export const WINSOCK = {
  AF_INET: 2,
  AF_INET6: 23,
  SOCK_DGRAM: 2,
  SOL_SOCKET: 0xffff,
  SO_REUSEADDR: 0x4,
  IPPROTO_IPV6: 41,
  IPV6_V6ONLY: 27,
  FD_READ_BIT: 0,
  WSA_FLAG_OVERLAPPED: 0x1,
  WSA_FLAG_NO_HANDLE_INHERIT: 0x80,
} as const;

const SO_EXCLUSIVEADDRUSE = ~WINSOCK.SO_REUSEADDR;
const VERSION_2_2 = 0x202, WSADATA_BYTES = 408;
const WSAEMSGSIZE = 10040;

const ERROR_NAMES: Readonly<Record<number, string>> = {
  // WSAEACCES: a program holds the port for itself alone, or Windows has reserved it.
  10013: "EADDRINUSE",
  10048: "EADDRINUSE",
  10049: "EADDRNOTAVAIL",
};

let started = false;

function winsock(): ReturnType<typeof loadWinsock>["symbols"] {
  const { symbols } = loadWinsock();
  started ||= symbols.WSAStartup(VERSION_2_2, new Uint8Array(WSADATA_BYTES)) === 0;
  return symbols;
}

function lastError(): Error {
  const number = winsock().WSAGetLastError();
  const message = systemMessage(number) || `Winsock error ${number}`;
  return Object.assign(new Error(message), { code: ERROR_NAMES[number] });
}

export const windowsSockets: SocketApi = {
  families: { ipv4: WINSOCK.AF_INET, ipv6: WINSOCK.AF_INET6 },
  parseAddress: (family, text, target) => winsock().inet_pton(family, text, target) === 1,
  lastError,

  open(family) {
    const api = winsock();
    const flags = WINSOCK.WSA_FLAG_OVERLAPPED | WINSOCK.WSA_FLAG_NO_HANDLE_INHERIT;
    const socket = api.WSASocketW(family, WINSOCK.SOCK_DGRAM, 0, null, 0, flags);
    if (socket < 0) throw lastError();
    const event = createEvent();
    const close = () => {
      api.closesocket(socket);
      closeHandle(event);
    };
    // This also stops the socket from waiting. Each read lets the next datagram set the event.
    if (!event || api.WSAEventSelect(socket, BigInt(event), 1 << WINSOCK.FD_READ_BIT) !== 0) {
      const error = lastError();
      close();
      throw error;
    }
    const set = (level: number, option: number, value: number) =>
      api.setsockopt(socket, level, option, Int32Array.of(value), 4);
    // Otherwise a second program could bind one address of a port that we have for all of them.
    set(WINSOCK.SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1);
    // As on other systems, [::] hears IPv4 too.
    if (family === WINSOCK.AF_INET6) set(WINSOCK.IPPROTO_IPV6, WINSOCK.IPV6_V6ONLY, 0);
    const fromLength = new Int32Array(1);
    return {
      handle: event,
      bind: (address) =>
        api.bind(socket, address, address.length) === 0 &&
        api.getsockname(socket, address, Int32Array.of(address.length)) === 0,
      receive(buffer, from) {
        fromLength[0] = from.length;
        const length = api.recvfrom(socket, buffer, buffer.length, 0, from, fromLength);
        // Windows fills the buffer from a datagram that is too long, but calls that a failure.
        return length < 0 && api.WSAGetLastError() === WSAEMSGSIZE ? buffer.length : length;
      },
      send: (datagram, to) => api.sendto(socket, datagram, datagram.length, 0, to, to.length) >= 0,
      close,
    };
  },
};

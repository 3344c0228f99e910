/**
 * Encrypted calls with browsers, and WHIP and WHEP with media servers. ICE and DTLS come from the
 * npm package `node-datachannel`, which no other entry point downloads.
 *
 * @module
 */
export { type AnsweredOffer, answerOffer, type PcmSession } from "./answer_offer.ts";
export type { AnswerOptions, DeviceAnswerOptions, PcmAnswerOptions } from "./answer_options.ts";
export { type AnsweredRequest, answerRequest } from "./answer_request.ts";
export type { MediaServerOptions } from "./dial.ts";
export type { IceServer } from "./ice_servers.ts";
export type { WebRtcStats } from "./leg.ts";
export type { WebRtcOptions } from "./network_options.ts";
export { receiveWhep, type ReceiveWhepOptions } from "./receive_whep.ts";
export { sendWhip, type SendWhipOptions } from "./send_whip.ts";
export type { WebRtcSession } from "./session.ts";

// Never called. Deno follows the import, so that the cache, lock file and compiled binary of a
// program with this entry point hold the package. `deno pack` does not look into a data URL. If it
// did, npm would install 10 MB for every user of the tarball, whichever entry point they import.
const _dependency = () => import('data:text/javascript,import "npm:node-datachannel@0.33.4"');

/**
 * Encrypted calls with browsers, and WHIP and WHEP with media servers. ICE and DTLS come from the
 * npm package `node-datachannel`, which no other entry point downloads.
 *
 * @module
 */
export { type AnsweredOffer, answerOffer, type PcmSession } from "./answer_offer.ts";
export type { AnswerOptions, DeviceAnswerOptions, PcmAnswerOptions } from "./answer_options.ts";
export { type AnsweredRequest, answerRequest } from "./answer_request.ts";
export type { ServerOptions } from "./dial.ts";
export type { IceServer } from "./ice_servers.ts";
export type { WebRtcStats } from "./leg.ts";
export type { WebRtcOptions } from "./network_options.ts";
export { receiveWhep, type ReceiveWhepOptions } from "./receive_whep.ts";
export { sendWhip, type SendWhipOptions } from "./send_whip.ts";
export type { WebRtcSession } from "./session.ts";

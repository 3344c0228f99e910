/**
 * A virtual sound card, to test programs that play and record.
 *
 * @module
 */
export { VirtualProvider, type VirtualProviderOptions } from "./virtual_provider.ts";

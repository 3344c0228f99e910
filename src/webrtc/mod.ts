/**
 * Calls with browsers and media servers.
 *
 * @module
 */
export {};

/**
 * A music player.
 *
 * @module
 */
export { openPlayer } from "./open_player.ts";
export type { Player, PlayerOptions, PlayerTrack, TrackOptions } from "./player_types.ts";

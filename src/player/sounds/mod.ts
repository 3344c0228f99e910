/**
 * A game's sound: effects and music that start at once, from any loop.
 *
 * @module
 */
export { openSounds } from "./open_sounds.ts";
export type {
  LoadSoundOptions,
  PlaySoundOptions,
  Sound,
  Sounds,
  SoundsOptions,
  SoundVoice,
  StreamSoundOptions,
} from "./types.ts";

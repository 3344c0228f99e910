/** SDL2 with nothing in between: the floor for playback, and the ear for every delay measured. */
import { INIT_AUDIO, loadSdl, packSpec, SPEC_BYTES } from "../ffi/sdl.ts";
import { toCString } from "../ffi/strings.ts";

const S16LE = 0x8010;
const nap = new Int32Array(new SharedArrayBuffer(4));

export async function openBare(capture: boolean, samples: number) {
  const sdl = loadSdl().symbols;
  sdl.SDL_SetHint(toCString("SDL_NO_SIGNAL_HANDLERS"), toCString("1"));
  sdl.SDL_InitSubSystem(INIT_AUDIO);
  const spec = packSpec({ freq: 48000, format: S16LE, channels: 2, samples }, null);
  const id = sdl.SDL_OpenAudioDevice(null, Number(capture), spec, new Uint8Array(SPEC_BYTES), 0);
  if (id === 0) throw new Error("SDL2 did not open the device");
  await sdl.SDL_PauseAudioDevice(id, 0);
  const heard = new Int16Array(8192);
  const read = () => heard.subarray(0, sdl.SDL_DequeueAudio(id, heard, heard.byteLength) / 2);
  return {
    write: (pcm: Int16Array<ArrayBuffer>) => void sdl.SDL_QueueAudio(id, pcm, pcm.byteLength),
    /** Blocks until a whole read has been silent. */
    awaitSilence() {
      for (let quiet = 0; quiet < 4 * samples; Atomics.wait(nap, 0, 0, 0.5)) {
        for (let pcm; (pcm = read()).length > 0;) {
          quiet = pcm.some(Boolean) ? 0 : quiet + pcm.length;
        }
      }
    },
    /** Blocks until something sounds, and returns the time. */
    awaitSound(): number {
      for (const end = performance.now() + 5000; !read().some(Boolean);) {
        if (performance.now() > end) throw new Error("nothing was heard");
        Atomics.wait(nap, 0, 0, 0.05);
      }
      return performance.now();
    },
    async [Symbol.asyncDispose]() {
      await sdl.SDL_CloseAudioDevice(id);
      sdl.SDL_QuitSubSystem(INIT_AUDIO);
    },
  };
}

/** The engine's half of `openSounds`: a speaker that plays the mix of the voices. */
import type { Source } from "../../dsp/source.ts";
import { renderPace } from "../../engine/paces.ts";
import { type DeviceSpec, Speaker } from "../../engine/speaker.ts";
import type { TaskStart } from "../../engine/task.ts";
import { noDevice } from "../../host/choose.ts";
import { WATCH_INTERVAL } from "../../host/clock.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { ClipSpec } from "./clip.ts";
import { VoiceMix } from "./voice_mix.ts";
import { MIX, VoiceTable } from "./voice_table.ts";

export const url: string = import.meta.url;

export interface SoundsInit extends DeviceSpec {
  readonly maxVoices: number;
  readonly table: SharedArrayBuffer;
}

export interface SoundsReady {
  readonly deviceFormat: AudioFormat;
  readonly periodFrames: number;
}

export type SoundsCommand = { clip: ClipSpec } | { paused: boolean };

export const start: TaskStart<SoundsInit, SoundsReady, SoundsCommand> = async (init, task) => {
  const { engine } = task;
  const table = new VoiceTable(init.maxVoices, init.table);
  // The mix takes the rate of the first port, so that a start falls on one of the device's frames.
  // `pace` is the first to hear of that port, before anything asks the source for its format.
  let mix!: VoiceMix;
  const source: Source = {
    get format() {
      return mix.format;
    },
    read: (out, frames) => mix.read(out, frames),
  };
  await task.prioritize();
  const speaker = await Speaker.open(engine, source, {
    ...init,
    callback: true,
    volume: 1,
    pace(period, port) {
      if (mix) mix.dropOverdue();
      else mix = new VoiceMix(table, port.format.sampleRate);
      return renderPace(engine, period);
    },
  });
  if (!speaker) throw noDevice(engine.provider, "output");
  engine.add("reports", {
    turn() {
      const { feeder } = speaker;
      table.mix[MIX.heardTime] = speaker.durationOf(feeder.tape.played);
      table.mix[MIX.underruns] = feeder.underruns + mix.starvations;
      return Infinity;
    },
  });
  engine.every(WATCH_INTERVAL, () => mix.sweep());

  const { port } = speaker.feeder;
  return {
    ready: { deviceFormat: port.format, periodFrames: port.periodFrames },
    receive(command) {
      if ("clip" in command) mix.learn(command.clip);
      else if (command.paused) speaker.feeder.pause();
      else speaker.feeder.resume();
    },
    stop() {
      table.mix[MIX.ended] = 1;
      return speaker.close();
    },
  };
};

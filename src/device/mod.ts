export { type DeviceOptions, listDevices } from "../host/choose.ts";
export { type ProviderInfo, providerInfo } from "../host/all_hosts.ts";
export { priorityInfo } from "../engine/priority_task.ts";
export type { PriorityInfo } from "../thread/priority.ts";
export type { AudioInput } from "./input.ts";
export { Mixer, type MixerOptions, type MixerSourceOptions } from "./mixer.ts";
export type { MixerSource } from "./mixer_source.ts";
export { type InputOptions, openInput } from "./open_input.ts";
export type {
  AudioOutput,
  ClearResult,
  OutputOptions,
  PlaybackOptions,
  ReplyOptions,
  ReplyResult,
  ReplySource,
} from "./output_types.ts";
export type {
  AudioProvider,
  Clock,
  DeviceInfo,
  InputPort,
  OutputPort,
  PeriodCallback,
  Port,
  PortRequest,
} from "../host/provider.ts";
export type { RenderContext, RenderModule } from "./render_task.ts";
export { type AudioRenderer, openRenderer, type RendererOptions } from "./renderer.ts";

/** Windows' devices and their streams, from <mmdeviceapi.h>, <audioclient.h> and <propsys.h>. */
import { RELEASE } from "./com.ts";

export const WASAPI = {
  eRender: 0,
  eCapture: 1,
  eConsole: 0,
  DEVICE_STATE_ACTIVE: 0x1,
  CLSCTX_INPROC_SERVER: 0x1,
  STGM_READ: 0x0,
  VT_LPWSTR: 31,
  AUDCLNT_SHAREMODE_SHARED: 0,
  AUDCLNT_STREAMFLAGS_EVENTCALLBACK: 0x40000,
  AUDCLNT_BUFFERFLAGS_SILENT: 0x2,
} as const;

export const CLSID_MMDeviceEnumerator = "bcde0395-e52f-467c-8e3d-c4579291692e";
export const PKEY_Device_FriendlyName = { set: "a45c254e-df1c-4efd-8020-67d146a850e0", id: 14 };

/** A `REFERENCE_TIME` counts in steps of 100 ns. */
export const REFERENCE_TIME_PER_MS = 10_000;
export const WAVEFORMATEX = { cbSize: 16, bytes: 18 } as const;

export const IMMDeviceEnumerator = {
  name: "IMMDeviceEnumerator",
  iid: "a95664d2-9614-4f35-a746-de8db63617e6",
  methods: {
    Release: RELEASE,
    EnumAudioEndpoints: { slot: 3, parameters: ["i32", "u32", "buffer"] },
    GetDefaultAudioEndpoint: { slot: 4, parameters: ["i32", "i32", "buffer"] },
    GetDevice: { slot: 5, parameters: ["buffer", "buffer"] },
  },
} as const;

export const IMMDeviceCollection = {
  name: "IMMDeviceCollection",
  methods: {
    Release: RELEASE,
    GetCount: { slot: 3, parameters: ["buffer"] },
    Item: { slot: 4, parameters: ["u32", "buffer"] },
  },
} as const;

export const IMMDevice = {
  name: "IMMDevice",
  methods: {
    Release: RELEASE,
    Activate: { slot: 3, parameters: ["buffer", "u32", "pointer", "buffer"] },
    OpenPropertyStore: { slot: 4, parameters: ["u32", "buffer"] },
    GetId: { slot: 5, parameters: ["buffer"] },
  },
} as const;

export const IPropertyStore = {
  name: "IPropertyStore",
  methods: { Release: RELEASE, GetValue: { slot: 5, parameters: ["buffer", "buffer"] } },
} as const;

export const IAudioClient = {
  name: "IAudioClient",
  iid: "1cb9ad4c-dbfa-4c32-b178-c2f568a703b2",
  methods: {
    Release: RELEASE,
    Initialize: { slot: 3, parameters: ["i32", "u32", "i64", "i64", "buffer", "pointer"] },
    GetBufferSize: { slot: 4, parameters: ["buffer"] },
    GetStreamLatency: { slot: 5, parameters: ["buffer"] },
    GetCurrentPadding: { slot: 6, parameters: ["buffer"] },
    GetMixFormat: { slot: 8, parameters: ["buffer"] },
    GetDevicePeriod: { slot: 9, parameters: ["buffer", "buffer"] },
    Start: { slot: 10, parameters: [] },
    Stop: { slot: 11, parameters: [] },
    Reset: { slot: 12, parameters: [] },
    SetEventHandle: { slot: 13, parameters: ["isize"] },
    GetService: { slot: 14, parameters: ["buffer", "buffer"] },
  },
} as const;

export const IAudioRenderClient = {
  name: "IAudioRenderClient",
  iid: "f294acfc-3146-4483-a7bf-addca7c260e2",
  methods: {
    Release: RELEASE,
    GetBuffer: { slot: 3, parameters: ["u32", "buffer"] },
    ReleaseBuffer: { slot: 4, parameters: ["u32", "u32"] },
  },
} as const;

export const IAudioCaptureClient = {
  name: "IAudioCaptureClient",
  iid: "c8adbd64-e71e-48a0-a4de-185c395cd317",
  methods: {
    Release: RELEASE,
    GetBuffer: { slot: 3, parameters: ["buffer", "buffer", "buffer", "pointer", "pointer"] },
    ReleaseBuffer: { slot: 4, parameters: ["u32"] },
    GetNextPacketSize: { slot: 5, parameters: ["buffer"] },
  },
} as const;

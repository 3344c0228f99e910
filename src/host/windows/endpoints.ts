/** The devices that Windows knows. Both of its providers find theirs here. */
import {
  ComError,
  type ComObject,
  countFrom,
  guid,
  objectFrom,
  ole32,
  readFrom,
} from "../../../ffi/com.ts";
import { fromWideString, toWideString } from "../../../ffi/strings.ts";
import {
  CLSID_MMDeviceEnumerator,
  IAudioClient,
  IMMDevice,
  IMMDeviceCollection,
  IMMDeviceEnumerator,
  IPropertyStore,
  PKEY_Device_FriendlyName,
  WASAPI,
  WAVEFORMATEX,
} from "../../../ffi/wasapi.ts";
import { AudioError } from "../../core/errors.ts";
import { parseFormat } from "../../format/wav/chunks.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { DeviceInfo } from "../provider.ts";

type Kind = DeviceInfo["kind"];
type Device = ComObject<typeof IMMDevice>;
export type AudioClient = ComObject<typeof IAudioClient>;

export interface Endpoint {
  /** Windows' own name for it. `name` is the one that people see. */
  readonly id: string;
  readonly name: string;
}

const FLOWS = { output: WASAPI.eRender, input: WASAPI.eCapture };

function idOf(device: Device): string {
  return readFrom(device.GetId, fromWideString);
}

/** What a `using` declaration does, which Node could not parse in this package. */
function borrow<T extends Disposable, Result>(resource: T, use: (resource: T) => Result): Result {
  try {
    return use(resource);
  } finally {
    resource[Symbol.dispose]();
  }
}

function friendlyName(device: Device): string {
  return borrow(
    objectFrom(
      IPropertyStore,
      (out) => device.OpenPropertyStore(WASAPI.STGM_READ, out),
    ),
    (store) => {
      const key = Uint8Array.of(
        ...guid(PKEY_Device_FriendlyName.set),
        PKEY_Device_FriendlyName.id,
        0,
        0,
        0,
      );
      // A PROPVARIANT is three words. Its type is in the low bits of the first, and its value is next.
      const value = new BigUint64Array(3);
      store.GetValue(key, value);
      const isText = Number(value[0] & 0xffffn) === WASAPI.VT_LPWSTR;
      const name = isText ? fromWideString(Deno.UnsafePointer.create(value[1])) : "";
      ole32().PropVariantClear(value);
      return name;
    },
  );
}

/** What Windows mixes in, and so converts nothing from. `wave` is the same as a WAVEFORMATEX. */
export function mixFormat(
  client: AudioClient,
): { format: AudioFormat; wave: Uint8Array<ArrayBuffer> } {
  const wave = readFrom(client.GetMixFormat, (memory) => {
    const view = new Deno.UnsafePointerView(memory);
    const copy = new Uint8Array(WAVEFORMATEX.bytes + view.getUint16(WAVEFORMATEX.cbSize));
    view.copyInto(copy);
    return copy;
  });
  // A WAV file's format chunk is this very struct.
  return { format: parseFormat(wave, true).setup.format, wave };
}

/** Gives `undefined` where a device that is failing, or being unplugged, does not answer. */
function ifAnswered<T>(ask: () => T): T | undefined {
  try {
    return ask();
  } catch (error) {
    if (!(error instanceof AudioError)) throw error;
  }
}

export class Endpoints implements Disposable {
  readonly #enumerator: ComObject<typeof IMMDeviceEnumerator>;

  /** Throws `device-not-found` where Windows has no sound system. */
  constructor() {
    const { CoCreateInstance } = ole32();
    const clsid = guid(CLSID_MMDeviceEnumerator);
    this.#enumerator = objectFrom(IMMDeviceEnumerator, (out, iid) => {
      const result = CoCreateInstance(clsid, null, WASAPI.CLSCTX_INPROC_SERVER, iid, out);
      if (result >= 0) return;
      const { failure } = new ComError("CoCreateInstance(MMDeviceEnumerator)", result);
      throw new AudioError(
        "device-not-found",
        `there is no audio device: ${failure}. Start the Windows Audio service.`,
      );
    });
  }

  /** Devices that share a name are numbered from the second on, as SDL numbers them. */
  list(kind: Kind): Endpoint[] {
    return borrow(
      objectFrom(
        IMMDeviceCollection,
        (out) => this.#enumerator.EnumAudioEndpoints(FLOWS[kind], WASAPI.DEVICE_STATE_ACTIVE, out),
      ),
      (all) => {
        const seen = new Map<string, number>();
        return Array.from({ length: countFrom(all.GetCount) }, (_, index) => {
          return borrow(objectFrom(IMMDevice, (out) => all.Item(index, out)), (device) => {
            const id = idOf(device);
            const name = ifAnswered(() => friendlyName(device)) || id;
            const count = (seen.get(name) ?? 0) + 1;
            seen.set(name, count);
            return { id, name: count > 1 ? `${name} (${count})` : name };
          });
        });
      },
    );
  }

  /** Gives `undefined` if there is no device of that kind. */
  defaultId(kind: Kind): string | undefined {
    return ifAnswered(() => {
      return borrow(
        objectFrom(
          IMMDevice,
          (out) => this.#enumerator.GetDefaultAudioEndpoint(FLOWS[kind], WASAPI.eConsole, out),
        ),
        idOf,
      );
    });
  }

  /** A client that is not yet initialized. */
  activate(id: string): AudioClient {
    return borrow(
      objectFrom(
        IMMDevice,
        (out) => this.#enumerator.GetDevice(toWideString(id), out),
      ),
      (device) => {
        return objectFrom(
          IAudioClient,
          (out, iid) => device.Activate(iid, WASAPI.CLSCTX_INPROC_SERVER, null, out),
        );
      },
    );
  }

  [Symbol.dispose](): void {
    this.#enumerator[Symbol.dispose]();
  }
}

export function listEndpoints(): DeviceInfo[] {
  return borrow(new Endpoints(), (endpoints) => {
    return (["output", "input"] as const).flatMap((kind) => {
      const preferred = endpoints.defaultId(kind);
      return endpoints.list(kind).map(({ id, name }) => {
        const format = ifAnswered(() => {
          return borrow(endpoints.activate(id), (client) => {
            return mixFormat(client).format;
          });
        });
        return { kind, name, isDefault: id === preferred, format: format ?? null };
      });
    });
  });
}

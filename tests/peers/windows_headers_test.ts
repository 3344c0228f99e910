// The bindings for Windows against MinGW-w64's headers, which Wine alone could not vouch for.
import assert from "node:assert/strict";
import { CAUSES, guid } from "../../ffi/com.ts";
import * as wasapi from "../../ffi/wasapi.ts";
import { WIN32 } from "../../ffi/win32.ts";
import { WINSOCK } from "../../ffi/winsock.ts";
import * as xaudio2 from "../../ffi/xaudio2.ts";

// deno-fmt-ignore
const HEADERS = [
  "mmdeviceapi", "audioclient", "audiosessiontypes", "propsys", "functiondiscoverykeys_devpkey",
  "xaudio2", "mmreg", "wtypes", "wtypesbase", "objbase", "winerror", "winnt", "winbase", "synchapi",
  "winsock2", "ws2ipdef",
].map((name) => Deno.readTextFileSync(`/usr/share/mingw-w64/include/${name}.h`)).join("\n");

function find(pattern) {
  const match = new RegExp(pattern, "s").exec(HEADERS);
  assert(match, `no header has ${pattern}`);
  return match[1];
}

/** Of a macro or a member of an enum. A member that states none has its place in the list. */
function valueOf(name) {
  const stated = new RegExp(`(?:define ${name}\\s|\\b${name} =)\\D*?(0x[\\da-f]+|\\d+)`, "i");
  const value = stated.exec(HEADERS)?.[1];
  if (value !== undefined) return Number(value);
  return find(`\\{([^{}]*?)\\b${name}\\b[^{}]*\\}`).split(",").length - 1;
}

/** The bytes of the eleven numbers that follow a GUID's name. */
function guidOf(name) {
  const [first, second, third, ...rest] = find(`DEFINE_\\w+\\(${name},(.*?)\\)`).split(",").map(
    Number,
  );
  const head = [Uint32Array.of(first), Uint16Array.of(second, third)];
  return [...head.flatMap(({ buffer }) => [...new Uint8Array(buffer)]), ...rest];
}

/** How a parameter or a field of this C type is passed. */
function kindOf(declaration) {
  if (/\*|^(REF(IID|PROP)|LP|HANDLE)/.test(declaration)) return "pointer";
  if (/^(REFERENCE_TIME|UINT64)/.test(declaration)) return "64";
  return /^float/.test(declaration) ? "float" : /^WORD/.test(declaration) ? "16" : "32";
}

const KINDS = {
  buffer: "pointer",
  pointer: "pointer",
  isize: "pointer",
  i64: "64",
  f32: "float",
  u32: "32",
  i32: "32",
};
const BYTES = { pointer: 8, 64: 8, float: 4, 32: 4, 16: 2 };
const BINDINGS = { ...wasapi, ...xaudio2 };

Deno.test("every COM method has the slot, the parameters and the result of the headers", () => {
  const interfaces = Object.values(BINDINGS).filter(({ methods }) => methods);
  assert.equal(interfaces.length, 10);
  for (const { name, methods } of interfaces) {
    const vtable = find(`typedef struct ${name}Vtbl \\{(.*?)\\} ${name}Vtbl`);
    const declared = [...vtable.matchAll(/(\w+) \(STDMETHODCALLTYPE \*(\w+)\)\((.*?)\);/gs)];
    for (const [method, { slot, parameters, result }] of Object.entries(methods)) {
      const [, returns, found, list] = declared[slot];
      assert.deepEqual(
        [method, result === "void", parameters.map((type) => KINDS[type])],
        [found, returns !== "HRESULT", list.split(",").slice(1).map((one) => kindOf(one.trim()))],
      );
    }
  }
});

Deno.test("every GUID has the bytes of the headers", () => {
  const identified = Object.values(BINDINGS).filter(({ iid }) => iid);
  assert.equal(identified.length, 4);
  for (const { name, iid } of identified) assert.deepEqual([...guid(iid)], guidOf(`IID_${name}`));
  assert.deepEqual([...guid(wasapi.CLSID_MMDeviceEnumerator)], guidOf("CLSID_MMDeviceEnumerator"));
  const { set, id } = wasapi.PKEY_Device_FriendlyName;
  assert.deepEqual([...guid(set), id], guidOf("PKEY_Device_FriendlyName"));
});

Deno.test("every packed struct has the offsets and the size of the headers", () => {
  const structs = Object.entries(BINDINGS).filter(([, { bytes }]) => bytes);
  assert.equal(structs.length, 4);
  for (const [name, layout] of structs) {
    const offsets = { bytes: 0 };
    for (const field of find(`typedef struct t?${name}\\s*\\{(.*?)\\}`).match(/\w[^;]*(?=;)/g)) {
      offsets[/\w+$/.exec(field)[0]] = offsets.bytes;
      offsets.bytes += BYTES[kindOf(field)];
    }
    for (const field in layout) assert.equal(layout[field], offsets[field], `${name}.${field}`);
  }
});

Deno.test("every constant and HRESULT has the value of the headers", () => {
  const constants = { ...WIN32, ...WINSOCK, ...wasapi.WASAPI, ...xaudio2.XAUDIO2 };
  for (const name in constants) assert.equal(constants[name], valueOf(name), name);
  // These two families state only the low bits, and a macro adds the facility.
  const facilities = { AUDCLNT: 0x88890000, ERROR: 0x80070000 };
  for (const [hresult, [name]] of CAUSES) {
    assert.equal(hresult, (facilities[name.split("_")[0]] ?? 0) + valueOf(name), name);
  }
});

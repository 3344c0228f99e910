/** From the flags that `send`, `receive` and `call` share for RTP to the library's options. */
import type { ConnectionOptions, EncodingOptions, RtpEventOptions } from "../live/mod.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { parseUrl } from "./connections.ts";
import { keySettings } from "./key.ts";
import { opusSettings } from "./settings.ts";
import { tell } from "./terminal.ts";

export const isRtp = (url: URL): boolean => /^s?rtp:$/.test(url.protocol);

/** As `parseUrl`, but a key that was put into the URL is not shown. */
export function parseStreamUrl(text: string, schemes: readonly string[]): URL {
  if (!/^\s*srtp:.*[?#@]/is.test(text)) return parseUrl(text, schemes);
  throw new UsageError("the URL must be srtp://HOST:PORT and no more. Pass the key in --key-file.");
}

export async function connectionSettings(
  args: Arguments,
  url: string,
): Promise<ConnectionOptions & { localPort?: number }> {
  return {
    ...await keySettings(args, url),
    rtcp: args.choice("rtcp", ["auto", "same-port", "next-port", "off"]),
    localPort: args.number("local-port"),
  };
}

export function encodingSettings(args: Arguments): EncodingOptions {
  return {
    ...opusSettings(args),
    codec: args.choice("codec", ["opus", "pcmu", "pcma"]),
    payloadType: args.number("payload-type"),
  };
}

export const callbackSettings: RtpEventOptions = {
  onKeyPress: ({ key }) => tell(`key ${key} was pressed.`),
  onWarning: (warning) => tell(`warning: ${warning.message}`),
};

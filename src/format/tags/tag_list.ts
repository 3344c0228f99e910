import { invalidOption } from "../../core/checks.ts";

/** Tags to write, by name. An array repeats a tag. */
export type TagsInit = Readonly<Record<string, string | readonly string[]>>;

export type Tag = readonly [name: string, value: string];

/** The most that one block of tags may hold, pictures included. */
export const MAX_TAG_BYTES = 32 * 1024 * 1024;
export const MAX_TAGS = 10_000;

/** Cover art goes by the name and in the form that Ogg gives it. */
export const PICTURE = "metadata_block_picture";

export const SEPARATOR = "; ";

const ALIASES: Readonly<Record<string, string>> = {
  "album artist": "albumartist",
  album_artist: "albumartist",
  date_recorded: "date",
  date_released: "date",
  disc: "discnumber",
  part_number: "tracknumber",
  track: "tracknumber",
};

/** The values behind each record that we gave out, so that saving it repeats what was repeated. */
const separateValues = new WeakMap<object, Tag[]>();

/** The values of each name, in the order in which the names first appear. */
export function valuesByName(tags: readonly Tag[]): Map<string, string[]> {
  const values = new Map<string, string[]>();
  for (const [name, value] of tags) {
    if (!values.has(name)) values.set(name, []);
    values.get(name)!.push(value);
  }
  return values;
}

/** The tags of a file as they are found. */
export class TagList {
  readonly #values = new Map<string, string[]>();
  #count = 0;
  #record?: Readonly<Record<string, string>>;

  /** Takes one block of tags. A name that it holds loses its earlier values, unless `weak`. */
  add(tags: readonly Tag[], { weak = false } = {}): void {
    const fresh = new Set<string>();
    for (const [given, value] of tags) {
      const lower = given.toLowerCase();
      const name = Object.hasOwn(ALIASES, lower) ? ALIASES[lower] : lower;
      if (name === "" || value === "" || this.#count++ >= MAX_TAGS) continue;
      if (!fresh.has(name)) {
        if (weak && this.#values.has(name)) continue;
        fresh.add(name);
        this.#values.set(name, []);
      }
      this.#values.get(name)!.push(value);
      this.#record = undefined;
    }
  }

  /** For a tag that changes along a stream, such as a station's title. Empty text removes it. */
  set(name: string, value: string): void {
    if (value === "") this.#values.delete(name);
    else this.#values.set(name, [value]);
    this.#record = undefined;
  }

  clear(): void {
    this.#values.clear();
    this.#count = 0;
    this.#record = undefined;
  }

  get record(): Readonly<Record<string, string>> {
    if (this.#record) return this.#record;
    const entries = [...this.#values];
    // `fromEntries` defines properties, so a tag named `__proto__` is a tag like any other.
    this.#record = Object.freeze(
      Object.fromEntries(entries.map(([name, values]) => [name, values.join(SEPARATOR)])),
    );
    separateValues.set(
      this.#record,
      entries.flatMap(([name, values]) => values.map((value): Tag => [name, value])),
    );
    return this.#record;
  }
}

/** Checks tags to be written and lists them one value at a time, with lower-case names. */
export function checkTags(tags: TagsInit = {}): Tag[] {
  if (Object.prototype.toString.call(tags) !== "[object Object]") {
    throw invalidOption("tags", "a record of names and strings", tags);
  }
  const known = separateValues.get(tags);
  if (known) return known;
  const list = Object.entries(tags).flatMap(([given, value]) => {
    if (given === "") throw invalidOption("a tag's name", "some text", given);
    const name = given.toLowerCase();
    const values = value === undefined ? [] : [value].flat();
    if (values.some((item) => typeof item !== "string")) {
      throw invalidOption(`tags.${given}`, "a string or an array of strings", value);
    }
    const separate = name === PICTURE ? values.flatMap((item) => item.split(SEPARATOR)) : values;
    return separate.map((item): Tag => [name, item]);
  });
  const encoder = new TextEncoder();
  const bytes = list.reduce((sum, tag) => sum + 32 + encoder.encode(tag.join("")).length, 0);
  if (bytes > MAX_TAG_BYTES || list.length > MAX_TAGS) {
    throw invalidOption("tags", `at most ${MAX_TAGS} values and ${MAX_TAG_BYTES} bytes`, tags);
  }
  return list;
}

export const TAGS_TOO_LARGE = `tags of more than ${MAX_TAG_BYTES} bytes were left out.`;

/** The version in deno.json, which the package cannot read from a URL or a tarball. */
export const VERSION = "0.1.0";

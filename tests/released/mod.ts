// The released examples import the package as "../mod.ts".
export * from "../../mod.ts";

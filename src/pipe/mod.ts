export { Pipe } from "./pipe.ts";

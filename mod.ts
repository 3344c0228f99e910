export { AudioError, type AudioErrorCode } from "./src/errors.ts";

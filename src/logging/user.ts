import { userInfo } from "node:os";
import { unlessItThrows } from "./logger.js";

/** A container may run under an id that has no name. */
export const userName = (): string | undefined => unlessItThrows(() => userInfo().username);

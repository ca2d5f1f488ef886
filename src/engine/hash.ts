import { hash as digest } from "node:crypto";

export const hash = (text: string): string => digest("sha256", text, "base64url").slice(0, 16);

import { isPlainObject } from "../engine/json.js";
import type { JobData } from "../model/context.js";
import { UsageError } from "./project.js";

export const parseDataOption = (json: string): JobData => parseObject("--data", json);

export function parseObject(flag: string, json: string): JobData {
  let data: unknown;
  try {
    data = JSON.parse(json);
  } catch {
    // The parser's message would quote the data, which may be secret.
  }
  if (isPlainObject(data)) return data;
  throw new UsageError(`${flag} takes a JSON object, such as '{"region":"north"}'.`);
}

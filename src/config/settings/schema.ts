import convict from "convict";
import { messageOf } from "../../logging/logger.js";
import type { Field, Group } from "./definition.js";
import type { Format } from "./formats.js";

type Refuse = (name: string, message: string) => void;

/** A value that cannot be coerced leaves its error in its place, so that the other values are still read. */
function parsed(format: Format<unknown>, value: unknown): unknown {
  try {
    return format.parse(value);
  } catch (error) {
    return new Error(messageOf(error));
  }
}

const formatNames = new Map<Format<unknown>, string>();

/** Registers a format with convict, whose register the application shares. */
function nameOf(format: Format<unknown>): string {
  const name = formatNames.get(format) ?? `jobhost-${formatNames.size}`;
  formatNames.set(format, name);
  convict.addFormat({
    name,
    coerce: (text) => parsed(format, text),
    // convict would join thrown errors into one text, with no place for any.
    validate: (value, field) => value instanceof Error && field.refuse(value.message),
  });
  return name;
}

/** A group's single settings, in convict. Entries share it, since an instance takes far longer to make than to use. */
class Schema {
  readonly defaults: Record<string, unknown>;
  readonly #config: convict.Config<Record<string, unknown>>;

  #refuse: Refuse | undefined;

  constructor(private readonly group: Group) {
    const fields = Object.entries(group.members).flatMap(([name, field]) => {
      if (!("format" in field)) return [];
      const refuse = (message: string): void => this.#refuse?.(name, message);
      return [[name, { ...field, format: nameOf(field.format), default: field.default?.toString(), refuse }]];
    });
    this.#config = convict<Record<string, unknown>>(Object.fromEntries(fields), { env: {}, args: [] });
    this.defaults = this.#config.getProperties();
  }

  /** The given settings, coerced, less those that are refused. */
  read(given: [name: string, written: unknown][], refuse: Refuse): Record<string, unknown> {
    const config = this.#config;
    const values: Record<string, unknown> = {};
    for (const [name, written] of given) {
      // convict coerces only text, and would copy a schedule of the user's own without its private fields.
      const own = Object(written) === written ? parsed((this.group.members[name] as Field).format, written) : undefined;
      if (own instanceof Error) refuse(name, own.message);
      else values[name] = own ?? config.set(name, String(written)).get(name);
    }
    this.#refuse = (name, message) => {
      delete values[name];
      refuse(name, message);
    };
    config.validate({ allowed: "strict" });
    for (const [name] of given) config.reset(name);
    return values;
  }
}

const schemas = new Map<Group, Schema>();

export function schemaOf(group: Group): Schema {
  if (!schemas.has(group)) schemas.set(group, new Schema(group));
  return schemas.get(group) as Schema;
}

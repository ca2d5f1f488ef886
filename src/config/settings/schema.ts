import convict from "convict";
import { messageOf } from "../../logging/logger.js";
import type { Field, Group, Member } from "./definition.js";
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

type Config = convict.Config<Record<string, unknown>>;

/** A group's single settings, in convict. */
class Schema {
  readonly defaults: Record<string, unknown>;
  /** By the names of their settings. Making an instance is slow, and so is validating settings that nobody has set. */
  readonly #configs = new Map<string, Config>();
  #refuse: Refuse | undefined;

  constructor(private readonly group: Group) {
    const names = Object.keys(group.members).filter((name) => "format" in (group.members[name] as Member));
    this.defaults = this.#configOf(names).getProperties();
  }

  /** The given settings, coerced, less those that are refused. */
  read(given: [name: string, written: unknown][], refuse: Refuse): Record<string, unknown> {
    const values: Record<string, unknown> = {};
    this.#refuse = (name, message) => {
      delete values[name];
      refuse(name, message);
    };
    // convict coerces only text, and would copy a schedule of the user's own without its private fields.
    const isText = (written: unknown): boolean => Object(written) !== written;
    const config = this.#configOf(given.filter(([, written]) => isText(written)).map(([name]) => name));
    for (const [name, written] of given) {
      const value = isText(written)
        ? config.set(name, String(written)).get(name)
        : parsed(this.#field(name).format, written);
      if (value instanceof Error) refuse(name, value.message);
      else values[name] = value;
    }
    config.validate({ allowed: "strict" });
    return values;
  }

  #field(name: string): Field {
    return this.group.members[name] as Field;
  }

  #configOf(names: string[]): Config {
    const key = names.join();
    let config = this.#configs.get(key);
    if (!config) {
      const fields = names.map((name) => {
        const field = this.#field(name);
        const refuse = (message: string): void => this.#refuse?.(name, message);
        return [name, { ...field, format: nameOf(field.format), default: field.default?.toString(), refuse }];
      });
      config = convict<Record<string, unknown>>(Object.fromEntries(fields), { env: {}, args: [] });
      this.#configs.set(key, config);
    }
    return config;
  }
}

const schemas = new Map<Group, Schema>();

export function schemaOf(group: Group): Schema {
  if (!schemas.has(group)) schemas.set(group, new Schema(group));
  return schemas.get(group) as Schema;
}

import type { TsConfigJson } from "get-tsconfig";

const helpers = "@oxc-project/runtime/helpers";

/** What the lowered code imports. Getters, since few projects need them. */
export const decoratorHelpers = {
  get [`${helpers}/decorate`]() {
    return { default: require("@oxc-project/runtime/helpers/decorate") };
  },
  get [`${helpers}/decorateMetadata`]() {
    return { default: require("@oxc-project/runtime/helpers/decorateMetadata") };
  },
  get [`${helpers}/decorateParam`]() {
    return { default: require("@oxc-project/runtime/helpers/decorateParam") };
  },
};

/** A TypeScript file as `tsc` compiles it under `experimentalDecorators`. Nothing if it does not parse. */
export function lowerDecorators(
  file: string,
  source: string,
  options: TsConfigJson.CompilerOptions = {},
): string | undefined {
  const { transformSync }: typeof import("oxc-transform") = require("oxc-transform");
  const { emitDecoratorMetadata = true, useDefineForClassFields = false } = options;
  const { code, errors } = transformSync(file, source, {
    decorator: { legacy: true, emitDecoratorMetadata },
    typescript: { removeClassFieldsWithoutInitializer: !useDefineForClassFields },
    assumptions: { setPublicClassFields: !useDefineForClassFields },
  });
  return errors.length > 0 ? undefined : code;
}

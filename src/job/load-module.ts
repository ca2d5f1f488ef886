import { dirname } from "node:path";
import { getTsconfig, type TsConfigResult } from "get-tsconfig";
import type { Jiti, TransformOptions } from "jiti";
import { unlessItThrows } from "../logging/logger.js";
import { packagePath } from "../model/package.js";
import { decoratorHelpers, lowerDecorators } from "./lower-decorators.js";
import { hasOwnLoader, ownLoaderModule, preferringOwnLoader } from "./own-loader.js";

/** By the path of their tsconfig.json. They share one cache of modules. */
const loaders = new Map<string | undefined, Jiti>();
const tsconfigs = new Map<string, unknown>();

/** Imports a user's TypeScript or JavaScript file with no build step. Like `import`, it loads a file once. */
export async function loadModule(path: string): Promise<Record<string, unknown>> {
  // It may extend a package that production leaves out.
  const tsconfig = unlessItThrows(() => getTsconfig(dirname(path), "tsconfig.json", tsconfigs)) ?? undefined;
  const loader = loaders.get(tsconfig?.path) ?? createLoader(tsconfig);
  loaders.set(tsconfig?.path, loader);
  return loader.import(path);
}

function createLoader(tsconfig: TsConfigResult | undefined): Jiti {
  const { createJiti }: typeof import("jiti") = require("jiti");
  const entry = packagePath("dist/index.js");
  const compilerOptions = tsconfig?.config.compilerOptions;
  const common = { interopDefault: false, sourceMaps: false };
  const babel = createJiti(entry, { ...common, fsCache: false });
  const transform = (options: TransformOptions): { code: string } => {
    let code = babel.transform(options);
    if (options.ts && lacksFieldDecorators.test(code)) {
      const source = lowerDecorators(options.filename ?? "", options.source, compilerOptions);
      if (source !== undefined) code = babel.transform({ ...options, source });
    }
    return { code: hasOwnLoader() ? preferringOwnLoader(code, options.async) : code };
  };
  return createJiti(entry, {
    ...common,
    transform,
    // With these, a user's files get the running copy of the package, and need none installed beside them.
    alias: { jobhost: entry },
    virtualModules: Object.assign(Object.create(decoratorHelpers), ownLoaderModule),
    tsconfigPaths: compilerOptions?.paths || compilerOptions?.baseUrl ? tsconfig?.path : false,
    cacheVersion: JSON.stringify(["jobhost", hasOwnLoader(), compilerOptions]).replace(/\W+/g, " "),
  });
}

/** jiti's Babel either refuses a decorated field, or leaves a call that throws in its place. */
const lacksFieldDecorators = /__JITI_ERROR__|_initializerWarningHelper/;

/** A module's exports, also where it is CommonJS. */
export function exportsOf(module: Record<string, unknown>): unknown[] {
  const valuesOf = (value: unknown): unknown[] => (value && typeof value === "object" ? Object.values(value) : []);
  return [module, ...valuesOf(module), ...valuesOf(module?.default)];
}

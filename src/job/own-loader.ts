// Where the program runs from TypeScript, each file is first left to the loader that does that, so that a job and the
// program share one instance of a module. jiti's `tryNative` gives up on all that a file imports once it has had to
// compile that file, as it must a decorator under Node's own type stripping.
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

export const hasOwnLoader = (): boolean =>
  /\.[cm]?tsx?$/.test(process.argv[1] ?? "") || process.execArgv.some((arg) => /\btsx\b/.test(arg));

const name = "jobhost:own-loader";

/** Compiled code that runs only if the program's loader cannot take its file. */
export const preferringOwnLoader = (code: string, isAsync = false): string =>
  `"use strict"; if (${isAsync ? `await require("${name}").byImport` : `require("${name}").byRequire`}(module)) return; ${code}`;

/** jiti has put its own unfinished module in the cache that `require` looks in. */
function uncached(module: NodeJS.Module): () => false {
  const { cache } = createRequire(module.filename);
  delete cache[module.filename];
  return () => {
    cache[module.filename] = module;
    return false;
  };
}

export const ownLoaderModule = {
  [name]: {
    async byImport(module: NodeJS.Module): Promise<boolean> {
      const putBack = uncached(module);
      try {
        // The build would turn a plain import() into a require.
        module.exports = await new Function("url", "return import(url)")(pathToFileURL(module.filename).href);
        return true;
      } catch {
        return putBack();
      }
    },
    byRequire(module: NodeJS.Module): boolean {
      const putBack = uncached(module);
      try {
        module.exports = createRequire(module.filename)(module.filename);
        return true;
      } catch {
        return putBack();
      }
    },
  },
};

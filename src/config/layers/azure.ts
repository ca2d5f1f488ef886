import type * as Provider from "@azure/app-configuration-provider";
import { messageOf } from "../../logging/logger.js";
import type { Connection } from "./azure-connection.js";
import type { ConfigSource } from "./config-source.js";

// The provider's own types stay out of this one, so that it compiles for those who lack the package.
export interface AzureAppConfigurationOptions {
  /** Give this, or `endpoint` and `credential`. */
  connectionString?: string | undefined;
  endpoint?: string | URL | undefined;
  /** A credential from `@azure/identity`. */
  credential?: { getToken(scopes: string | string[]): Promise<unknown> };
  /** Later selectors win. Every key that has no label, unless given. */
  selectors?: { keyFilter?: string; labelFilter?: string; tagFilters?: string[]; snapshotName?: string }[];
  trimKeyPrefixes?: string[];
  /** How often the store is asked for changes. `30s` unless given. */
  pollInterval?: string;
  /** Further options for the provider's `load`, such as `keyVaultOptions` or `replicaDiscoveryEnabled`. */
  providerOptions?: object;
}

const packageName = "@azure/app-configuration-provider";

/** Settings from an Azure App Configuration store, under keys such as `JobScheduler:Jobs:Report:Schedule`. */
export function azureAppConfiguration(options: AzureAppConfigurationOptions): ConfigSource {
  /** Taken while it is in use, so that one which hangs is never asked again. */
  let idle: Connection | undefined;
  return {
    name: "Azure App Configuration",
    pollInterval: options.pollInterval ?? "30s",
    async load() {
      const earlier = idle;
      idle = undefined;
      const connection = earlier ?? (await connect(options));
      try {
        await earlier?.refresh();
        return connection.values();
      } finally {
        if (!connection.isSpoilt) idle ??= connection;
      }
    },
  };
}

async function connect(options: AzureAppConfigurationOptions): Promise<Connection> {
  const { connectionString, endpoint, credential, selectors, trimKeyPrefixes, providerOptions } = options;
  if (!connectionString && !(endpoint && credential))
    throw new Error("Give a connectionString, or an endpoint and a credential.");
  const { load } = requireProvider();
  const { Connection } = await import("./azure-connection.js");
  return Connection.open(
    (all) =>
      connectionString
        ? load(connectionString, all)
        : load(endpoint as string | URL, credential as Parameters<typeof load>[1], all),
    { selectors, trimKeyPrefixes, ...providerOptions },
  );
}

/** Inside a `try`, a bundler lets the package be missing. */
function requireProvider(): typeof Provider {
  try {
    return require("@azure/app-configuration-provider");
  } catch (error) {
    if (!messageOf(error).includes(`'${packageName}'`)) throw error;
    throw new Error(`It needs the package ${packageName}. Run: npm install ${packageName}`);
  }
}

import type { DynamicModule, FactoryProvider, ModuleMetadata, Type } from "@nestjs/common";
import { ContextIdFactory, ModuleRef, ModulesContainer } from "@nestjs/core";
import { createHost, type Host as HostType } from "../host/host.js";
import type { HostOptions } from "../host/options.js";
import { declarationOf } from "../job/job.js";
import type { JobContext } from "../model/context.js";
import type { JobClass, Runnable } from "../model/job.js";
import type { Scheduler as SchedulerType } from "../model/scheduler.js";

// Nest injects by class, so each of these two interfaces also stands as one.
export type Scheduler = SchedulerType;
export const Scheduler = class Scheduler {} as unknown as abstract new () => SchedulerType;
export type Host = HostType;
export const Host = class Host {} as unknown as abstract new () => HostType;

interface AsyncOptions extends Pick<ModuleMetadata, "imports">, Pick<FactoryProvider, "inject"> {
  // biome-ignore lint/suspicious/noExplicitAny: the arguments are whatever `inject` names
  useFactory(...args: any[]): HostOptions | Promise<HostOptions>;
}

const optionsToken = Symbol("jobhost options");

/** Runs the providers that have `@Job`, starts and stops with the application, and provides `Scheduler` and `Host`. */
// biome-ignore lint/complexity/noStaticOnlyClass: a module of Nest's is a class
export class JobhostModule {
  static forRoot(options: HostOptions = {}): DynamicModule {
    return JobhostModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync({ imports, inject, useFactory }: AsyncOptions): DynamicModule {
    return {
      module: JobhostModule,
      global: true,
      imports,
      providers: [
        { provide: optionsToken, inject, useFactory },
        { provide: Host, inject: [optionsToken, ModulesContainer, ModuleRef], useFactory: hostFor },
        { provide: Scheduler, inject: [Host], useFactory: (host: Host) => host.scheduler },
      ],
      exports: [Host, Scheduler],
    };
  }
}

function hostFor(options: HostOptions, modules: ModulesContainer, moduleRef: ModuleRef): Host {
  const tokens = new Map<JobClass, unknown>();
  for (const module of modules.values()) {
    // Nest starts a global module first and stops it last, and jobs must run only while all that they use is up.
    if (module.metatype === JobhostModule) module.distance = -1;
    for (const [token, { metatype }] of module.providers)
      for (const type of [token, metatype]) if (declarationOf(type)) tokens.set(type as JobClass, token);
  }
  const activate = (type: JobClass, context: JobContext): Promise<Runnable> => {
    const scope = ContextIdFactory.create();
    moduleRef.registerRequestByContextId(context, scope);
    return moduleRef.resolve(tokens.get(type) as Type<Runnable>, scope, { strict: false });
  };
  const host = createHost({
    ...options,
    jobs: [...tokens.keys(), ...(options.jobs ?? [])],
    activate: (type, context) =>
      tokens.has(type) ? activate(type, context) : (options.activate?.(type, context) ?? new type(context.services)),
  });
  return Object.assign(host, { onApplicationBootstrap: host.start, onModuleDestroy: host.stop });
}

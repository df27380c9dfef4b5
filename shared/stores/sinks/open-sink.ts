import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import type { Sink } from "../../journal/replay/sink.ts";
import { checkSinkMembers } from "./member-checks.ts";
import { parseSinkUrl, type SinkAddress } from "./sink-list.ts";

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;
/** Node 20 runs no TypeScript. Later versions refuse it in node_modules, and refuse enums and directory imports. */
const NEEDS_COMPILING = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_(NODE_MODULES_TYPE|TYPESCRIPT|DIR_IMPORT))/;

interface SinkOptions {
  /** `s3://bucket/prefix`, for values that are too large for DynamoDB. */
  readonly overflow?: string | undefined;
}

/** Loads the sink's driver. Nothing is connected or created yet. */
export async function openSink(url: string, options: SinkOptions = {}): Promise<Sink> {
  let address: SinkAddress;
  try {
    address = parseSinkUrl(url);
  } catch (error) {
    throw new ConfigurationError(`A sink's URL ${messageOf(error)}.`);
  }
  const sink = await sinkAt(address, options);
  if (!address.fullHistory || sink.fullHistory) return sink;
  return {
    fullHistory: true,
    includeErased: sink.includeErased,
    batchSize: sink.batchSize,
    state: sink.state.bind(sink),
    reset: sink.reset.bind(sink),
    apply: sink.apply.bind(sink),
    sweep: sink.sweep?.bind(sink),
    erase: sink.erase?.bind(sink),
    settleErasures: sink.settleErasures?.bind(sink),
    close: sink.close?.bind(sink),
  };
}

async function sinkAt(address: SinkAddress, { overflow }: SinkOptions): Promise<Sink> {
  const { kind, target, table, keepsHistory } = address;
  switch (kind) {
    case "sqlite":
      return (await import("./sqlite-sink.ts")).sqliteSink(target, table, keepsHistory);
    case "postgres":
      return (await import("./postgres-sink.ts")).postgresSink(target, table, keepsHistory);
    case "dynamodb":
      return new (await import("./dynamodb-sink.ts")).DynamoDbSink(target, overflow);
    case "module":
      return moduleSink(target);
  }
}

/** The path is relative to the working directory, which on Lambda is the root of the function's zip. */
async function moduleSink(path: string): Promise<Sink> {
  let exported: unknown;
  try {
    exported = (await import(pathToFileURL(resolve(path)).href)).default;
  } catch (cause) {
    throw new ConfigurationError(
      `The module ${path} cannot be loaded: ${messageOf(cause)}${compileHint(path, cause)}`,
      { cause },
    );
  }
  // What TypeScript compiles to CommonJS has its default export one level down.
  if (Object(exported).__esModule) exported = Object(exported).default;
  const sink: Partial<Sink> | undefined = typeof exported === "function" ? await exported() : exported;
  if (![sink?.state, sink?.reset, sink?.apply].every((method) => typeof method === "function")) {
    throw new ConfigurationError(
      `The default export of ${path} must be a sink, with state, reset and apply, or a function that returns one.`,
    );
  }
  if (sink?.batchSize !== undefined && !(Number.isInteger(sink.batchSize) && sink.batchSize > 0)) {
    throw new ConfigurationError(`The batchSize of ${path} must be a whole number above 0.`);
  }
  checkSinkMembers(sink as Sink);
  return sink as Sink;
}

/** A deploy compiles the module. Everywhere else Node loads it uncompiled, which can fail. */
function compileHint(path: string, error: unknown): string {
  const { code = "", url } = Object(error);
  const isUnresolved = code === "ERR_MODULE_NOT_FOUND" && url !== undefined && existsSync(path);
  if (!TYPESCRIPT.test(path) || !(NEEDS_COMPILING.test(code) || isUnresolved || error instanceof SyntaxError))
    return "";
  const compiled = `${basename(path).replace(TYPESCRIPT, "")}.mjs`;
  const shellWord = (name: string): string =>
    /^[\w/.@-]+$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
  return (
    `\nNode ${process.versions.node} cannot run this TypeScript as it is. Compile it, and name it as module:${compiled}:\n` +
    `npx esbuild ${shellWord(path)} --bundle --platform=node --format=esm --packages=external --outfile=${shellWord(compiled)}`
  );
}

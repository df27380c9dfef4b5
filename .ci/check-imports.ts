// Holds the source to the import rules in docs/internals/architecture.md. Usage: check-imports.ts [root]
import { globSync, readFileSync } from "node:fs";
import { posix } from "node:path";

interface Rule {
  /** The folders that it may import besides itself. */
  readonly folders: readonly string[];
  /** Those from which it may import only types. */
  readonly types?: readonly string[];
  /** The packages that it may import. By default, any. */
  readonly packages?: RegExp;
}

interface Import {
  readonly file: string;
  /** A package's name, or a file's path from the root. */
  readonly target: string;
  readonly local: boolean;
  readonly typeOnly: boolean;
}

const NONE = /^$/;
/** It imports nothing, and every folder may import it. */
const PORTABLE = "shared/portable/";
const CORE = "shared/journal/";
const DISPLAY = "shared/client/display/";
const LOGS_AND_STORES = ["shared/kafka/", "shared/stores/"];

const RULES: Record<string, Rule> = {
  [PORTABLE]: { folders: [], packages: NONE },
  "shared/client/": { folders: [], packages: NONE },
  [CORE]: { folders: [], packages: /^node:(crypto|buffer|events|zlib|util|stream)/ },
  "shared/kafka/": { folders: [CORE] },
  "shared/stores/": { folders: [CORE] },
  "shared/auth/": { folders: [], types: [CORE] },
  "shared/input/": { folders: [CORE] },
  "shared/library/": { folders: [CORE, ...LOGS_AND_STORES] },
  "shared/server/": {
    folders: [CORE, ...LOGS_AND_STORES, "shared/auth/", "shared/input/", "shared/library/"],
    types: [DISPLAY],
  },
  "functions/": { folders: ["shared/"] },
  "console/": { folders: ["shared/client/index.ts", DISPLAY], packages: /^(preact|oauth4webapi|diff)\b/ },
  "infra/": { folders: ["shared/", "functions/"] },
  "cli/": { folders: ["shared/", "functions/", "infra/"] },
};

const IMPORT =
  /^(?:import|export)( type)? (?:[\w\s{},*$]* from )?"([^"]+)"|\b(?:import|require)\(\s*"([^"]+)"/gm;

function importsOf(file: string): Import[] {
  return [...readFileSync(file, "utf8").matchAll(IMPORT)].map(([, type, stated, dynamic]) => {
    const specifier = (stated ?? dynamic) as string;
    const local = specifier.startsWith(".");
    const target = local ? posix.join(posix.dirname(file), specifier) : specifier;
    return { file, target, local, typeOnly: type !== undefined };
  });
}

function brokenRule({ file, target, local, typeOnly }: Import): string[] {
  const [own, rule] = Object.entries(RULES).find(([folder]) => file.startsWith(folder)) ?? [];
  if (own === undefined || !rule) return [`${file} is in no folder that has a rule`];
  const folders = [own, PORTABLE, ...rule.folders, ...(typeOnly ? (rule.types ?? []) : [])];
  const allowed = local
    ? folders.some((folder) => target.startsWith(folder))
    : rule.packages?.test(target) !== false && (own === "shared/kafka/" || !/^kafkajs\b/.test(target));
  return allowed ? [] : [`${file} may not import ${target}`];
}

/** Imports of types, and those made on demand, count too: a reader has to follow them just the same. */
function circles(graph: ReadonlyMap<string, readonly Import[]>): string[] {
  const found: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, path: readonly string[]): void => {
    if (path.includes(file)) {
      found.push(`a circle: ${[...path.slice(path.indexOf(file)), file].join(" -> ")}`);
    } else if (!done.has(file)) {
      const targets = new Set(graph.get(file)?.map(({ target }) => target));
      for (const target of targets) visit(target, [...path, file]);
      done.add(file);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}

process.chdir(process.argv[2] ?? ".");
const files = globSync("{cli,console,functions,infra,shared}/**/*.{ts,tsx}").sort();
const graph = new Map(files.map((file) => [file, importsOf(file)]));
const faults = [...[...graph.values()].flat().flatMap(brokenRule), ...circles(graph)];
console.log([...faults, `Import rules: ${faults.length} broken in ${files.length} files.`].join("\n"));
process.exitCode = faults.length > 0 ? 1 : 0;

// Lists every name that users can program against. Run it to print test/fixtures/public-api.txt.
import { readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { createProgram } from "../../cli/program.ts";
import { STACK_SETTINGS } from "../../infra/aws/settings.ts";
import { Appender } from "../../shared/client/appender.ts";
import { Receiver } from "../../shared/journal/receiver.ts";
import { Writer } from "../../shared/journal/writer.ts";
import { PROBLEMS } from "../../shared/server/http/problem.ts";
import { ROUTES } from "../../shared/server/http/routes.ts";
import { SETTINGS } from "../../shared/server/settings/index.ts";

const methodsOf = (value) =>
  Object.getOwnPropertyNames(value?.prototype ?? {})
    .filter((name) => name !== "constructor")
    .map((name) => `${value.name}.${name}`);

/** Read from the text, since types are gone at run time. */
function exportedNames(file) {
  const text = readFileSync(file, "utf8");
  const listed = [...text.matchAll(/^export (?:type )?\{([^}]+)\}/gm)].flatMap(([, names]) =>
    names.split(","),
  );
  const declared = [...text.matchAll(/^export (?:interface|type|async function) (\w+)/gm)].map(
    ([, name]) => name,
  );
  const starred = [...text.matchAll(/^export (?:type )?\* from "(.+)"/gm)].flatMap(([, path]) =>
    exportedNames(join(dirname(file), path)),
  );
  return [...listed.map((name) => name.trim().split(" ").at(-1)).filter(Boolean), ...declared, ...starred];
}

function commandsOf(parent, path = []) {
  return parent.commands.flatMap((command) => {
    const names = [...path, command.name()];
    return [
      `command ${names.join(" ")} ${command.usage()}`,
      ...command.options.map(({ flags }) => `flag ${names.join(" ")} ${flags}`),
      ...commandsOf(command, names),
    ];
  });
}

export async function publicApi() {
  const lines = [Writer, Receiver].flatMap(methodsOf).map((method) => `method . ${method}`);
  lines.push(...methodsOf(Appender).map((method) => `method ./client ${method}`));
  for (const [subpath, target] of Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)) {
    if (typeof target === "string") continue;
    const file = resolve(target["journal-source"]);
    lines.push(...exportedNames(file).map((name) => `export ${subpath} ${name}`));
    lines.push(
      ...Object.values(await import(file))
        .flatMap(methodsOf)
        .map((method) => `method ${subpath} ${method}`),
    );
  }
  lines.push(...commandsOf(createProgram()));
  for (const [route, { scope, query }] of Object.entries(ROUTES)) {
    lines.push(`route ${route} ${scope ?? "public"}`, ...query.map((name) => `query ${route} ${name}`));
  }
  lines.push(...Object.entries(PROBLEMS).map(([code, { status }]) => `problem ${code} ${status}`));
  lines.push(...Object.keys({ ...SETTINGS, ...STACK_SETTINGS }).map((name) => `setting ${name}`));
  return lines.sort();
}

if (import.meta.main) console.log((await publicApi()).join("\n"));

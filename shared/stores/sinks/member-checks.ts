// The members of a user's projection or sink that replay must not ignore.
import { ConfigurationError } from "../../journal/errors.ts";
import { optionCheck } from "../../portable/options/checker.ts";
import { type Members, SINKS } from "../../portable/options/unsafe-names.ts";

const check = optionCheck(
  {
    what: "a member of a sink or a projection",
    strictKeys: ["fullHistory"],
    otherKeys: [
      "name",
      "path",
      "url",
      "batchSize",
      "reset",
      "apply",
      "state",
      "sweep",
      "close",
      "erase",
      "includeErased",
    ],
    unsafe: SINKS,
  },
  (name, problem) => new ConfigurationError(`${name} ${problem}.`),
);

/** The object is the user's own code, so a member that its own methods may read is not checked. */
export function checkSinkMembers(sink: object): void {
  const members = sink as Members;
  if (members.erase !== undefined && typeof members.erase !== "function")
    throw new ConfigurationError("erase must be a function.");
  const methods = [members.reset, members.apply, members.state, ...Object.values(sink)];
  const code = methods.filter((each) => typeof each === "function").join("\n");
  const mayBeRead = (name: string): boolean =>
    !/^full.?history$/i.test(name) && (/\bthis\b|\[native code\]/.test(code) || code.includes(name));
  check(Object.fromEntries(Object.entries(sink).filter(([name]) => !mayBeRead(name))));
}

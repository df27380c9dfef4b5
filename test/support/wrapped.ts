/** The same log or store, with some of its methods replaced. */
export function wrapped(target, overrides) {
  return new Proxy(target, {
    get(_, name) {
      // A log's shortcut would bypass the replaced `read`.
      if (name === "readAt" && overrides.read) return overrides.readAt;
      const member = overrides[name] ?? target[name];
      return typeof member === "function" ? member.bind(target) : member;
    },
  });
}

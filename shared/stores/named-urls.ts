// Parses a setting of the form `name=url,name=url`. No error quotes the input, because a URL can hold a secret, and a
// misplaced comma can put that anywhere.
import { isSecretArn, refuseOtherArn } from "./secret-arn.ts";

export interface NamedUrl {
  readonly name: string;
  /** A URL, or the ARN of a secret that holds one. */
  readonly url: string;
}

/** An error's message, also that of `checkUrl`, is a predicate to follow the setting's name. */
export function parseNamedUrls(list: string, checkUrl: (url: string) => unknown): NamedUrl[] {
  const names = new Set<string>();
  const items = list.split(",").filter((item) => item.trim() !== "");
  return items.map((item, index) => {
    try {
      const [, name, url] = /^\s*([\w-]{1,64})\s*=\s*(.*?)\s*$/.exec(item) ?? [];
      if (!name || !url) {
        throw new Error(
          "must be name=url, with a name of letters, digits, dashes and underscores (a comma in a URL is %2C)",
        );
      }
      if (names.size === names.add(name).size) throw new Error("repeats a name");
      refuseOtherArn(url);
      if (!isSecretArn(url)) checkUrl(url);
      return { name, url };
    } catch (error) {
      throw new Error(`item ${index + 1} ${(error as Error).message}`);
    }
  });
}

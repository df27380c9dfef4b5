import assert from "node:assert/strict";
import { test } from "node:test";
import { parseExactly } from "../../shared/portable/entries/exact-json.ts";

test("a number that would lose digits is found wherever JSON allows one", () => {
  for (const number of ["9007199254740993", "-0.12345678901234567890", "1e400", "-1.5E-400"]) {
    for (const shape of ["#", "\ufeff \n#", "[#]", "[ 1,\t#]", '{"a":#}', '{"3e456" :\r\n #}']) {
      const exact = parseExactly(shape.replace("#", number), String, Error);
      assert.deepEqual(exact, JSON.parse(shape.replace("#", `"${number}"`).trim()), shape);
    }
  }
});

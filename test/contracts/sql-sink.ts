// What a SQL sink must do once its users have added constraints of their own.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { separateFunctions } from "../support/separate-functions.ts";
import { erasuresOf } from "../support/sink-erasure.ts";
import { many, PRINCIPAL, put, remove, testJournal } from "../support/sink-journal.ts";
import { contentOf } from "../support/sink-stores.ts";

const user = (key, email) => put(key, JSON.stringify({ email }));
const UNIQUE_EMAIL = "CREATE UNIQUE INDEX one_email ON journal_entries ((json ->> 'email'))";

export function sqlSinkContract(name, newStore, { skip } = {}) {
  async function setUp(t, ...statements) {
    const [journal, store] = [testJournal(t), await newStore()];
    const functions = separateFunctions(t, journal, { JOURNAL_SINKS: `table=${store.url}` });
    await functions.replay.invoke({});
    for (const statement of statements) await store.sql(statement);
    async function follow(entries) {
      await journal.commit(entries);
      await functions.replay.invoke({});
      assert.deepEqual(await contentOf(store), journal.fold());
    }
    return { ...functions, journal, store, follow };
  }

  describe(`the ${name} sink, with its users' constraints`, { skip }, () => {
    test("frees an erased value for another key, and a key's new entry is not marked as erased", async (t) => {
      const { journal, store, replay, follow } = await setUp(t, UNIQUE_EMAIL);
      await follow([user("a", "ada@example.com")]);
      await erasuresOf(journal).request("0");
      await journal.commit([user("b", "ada@example.com")]);
      await replay.invoke({});
      await journal.commit([user("a", "new@example.com")]);
      await replay.invoke({});
      assert.deepEqual(
        await store.sql("SELECT erased_by FROM journal_entries"),
        many(2, () => ({ erased_by: null })),
      );
    });

    test("stops at the entry that a unique index refuses, and loses no row", async (t) => {
      const { journal, store, sink, follow } = await setUp(t, UNIQUE_EMAIL);
      await assert.rejects(follow(many(200, (n) => user(`u${n}`, `${n === 137 ? 5 : n}@example.com`))), {
        code: "sink_failed",
        message: /stuck at offset 137:/,
      });
      assert.deepEqual(await contentOf(store), journal.fold(137));
      const { errorDetail, ...shown } = await sink();
      assert.deepEqual(shown, {
        name: "table",
        position: 137,
        lag: 63,
        error: "sink_failed",
        errorOffset: 137,
      });
      assert.match(errorDetail, /one_email/);
      await store.sql("DROP INDEX one_email");
      await follow([remove("u0")]);
      assert.equal((await sink()).error, undefined);
    });

    test("gets past that entry with the index kept, by a correction, a checkpoint and a rebuild", async (t) => {
      const { journal, replay, follow } = await setUp(t, UNIQUE_EMAIL);
      await assert.rejects(follow([user("A", "x"), user("B", "x")]), {
        code: "sink_failed",
        message: /stuck at offset 1:/,
      });
      await journal.commit([user("B", "y")]);
      await journal.checkpoint();
      assert.equal((await replay.post({ sink: "table", rebuild: true })).status, 202);
      await follow([user("C", "z")]);
    });

    test("takes any history that the index allows, however it is cut into batches", async (t) => {
      const { follow } = await setUp(t, UNIQUE_EMAIL);
      await follow([user("A", "x")]);
      await follow([user("A", "y"), user("B", "x"), user("A", "y")]);
      await follow([user("A", "spare"), user("B", "y"), user("A", "x")]);
      await follow([remove("A"), user("C", "x"), user("A", "z"), user("B", "y")]);
      for (const round of [1, 2]) await follow(many(60, (n) => user(`u${n}`, `${n + 100 * round}`)));
    });

    test("keeps the rows that point at a key, and says that their foreign key blocks a rebuild", async (t) => {
      const orders = "CREATE TABLE orders (customer text REFERENCES journal_entries (key) ON DELETE CASCADE)";
      const { journal, store, replay, follow } = await setUp(t, orders);
      await follow([user("A", "x")]);
      await store.sql("INSERT INTO orders VALUES ('A')");
      await follow([user("A", "y")]);
      const { status, body } = await replay.post({ sink: "table", rebuild: true });
      assert.equal(status, 503);
      assert.match(body.detail, /A foreign key points at the table journal_entries.*orders.*Drop that/);
      assert.deepEqual(await store.sql("SELECT * FROM orders"), [{ customer: "A" }]);
      assert.deepEqual(await contentOf(store), journal.fold());
    });

    for (const [kind, ...statements] of [["plain"], ["indexed", UNIQUE_EMAIL]]) {
      test(`gives the ${kind} table a column for the first actor, and keeps no actor of a key's past`, async (t) => {
        const { journal, store, follow } = await setUp(
          t,
          "ALTER TABLE journal_entries DROP COLUMN actor_subject",
          ...statements,
        );
        const users = (count, round) => many(count, (n) => user(`u${n}`, `${round}-${n}`));
        const acted = async () =>
          (
            await store.sql(
              "SELECT key FROM journal_entries WHERE actor_subject = 'agent' ORDER BY log_offset",
            )
          ).map(({ key }) => key);
        await follow(users(3, 1));
        await journal.commit(users(60, 2), { ...PRINCIPAL, actor: "agent" });
        await follow([user("other", "x")]);
        assert.equal((await acted()).length, 60);
        await follow(users(59, 3));
        assert.deepEqual(await acted(), ["u59"]);
      });

      test(`reads the last value of a name that is repeated, in the ${kind} table`, async (t) => {
        const { store, follow } = await setUp(t, ...statements);
        const emails = async () =>
          (await store.sql("SELECT json ->> 'email' AS email FROM journal_entries ORDER BY log_offset")).map(
            ({ email }) => email,
          );
        const twice = (n) => put(`u${n}`, `{"email":"first","email":"${n}"}`);
        const expected = many(120, (n) => `${n}`);
        await follow(many(120, (n) => (n === 7 || n === 110 ? twice(n) : user(`u${n}`, `${n}`))));
        assert.deepEqual(await emails(), expected);
        await follow([user("u7", "once")]);
        assert.equal((await emails()).at(-1), "once");
      });
    }
  });
}

import { openJournal, SchemaViolationError } from "serverless-journal";

const schemas = {
  "orders/": {
    type: "object",
    required: ["state", "cents"],
    properties: { state: { enum: ["placed", "paid"] }, cents: { type: "integer", minimum: 0 } },
    additionalProperties: false,
  },
};
const journal = await openJournal({ path: "orders.db", schemas });

await journal.commit({ key: "orders/1", json: { state: "placed", cents: 1999 } });
try {
  await journal.commit({ key: "orders/1", json: { state: "paid", cents: "19.99" } });
} catch (error) {
  if (!(error instanceof SchemaViolationError)) throw error;
  console.log(error.violations); // [ { entry: 0, pointer: '/cents', message: 'must be integer' } ]
}
await journal.close();

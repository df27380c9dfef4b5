import assert from "node:assert/strict";
import { after, before } from "node:test";
import { DeleteTableCommand, DescribeTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { DynamoDbLog } from "../../shared/stores/log/dynamodb/dynamodb-log.ts";
import { logContract } from "../contracts/log.ts";
import { clientConfig, startDynalite } from "../support/aws.ts";
import { createLogTable } from "../support/claim-table.ts";
import "../support/patient-dynamodb.ts";
import { eventually } from "../support/scratch.ts";

let dynalite;
let client;
before(async () => {
  dynalite = await startDynalite();
  process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
  client = new DynamoDBClient(clientConfig(dynalite.endpoint));
});
after(() => {
  client.destroy();
  return dynalite.stop();
});

logContract(
  "DynamoDB",
  async () => {
    const TableName = await createLogTable(dynalite.endpoint);
    let exists = true;
    return {
      async open() {
        if (!exists) await createLogTable(dynalite.endpoint, TableName);
        exists = true;
        return new DynamoDbLog(TableName);
      },
      async remove() {
        await client.send(new DeleteTableCommand({ TableName }));
        const describe = () => client.send(new DescribeTableCommand({ TableName }));
        await eventually(() => assert.rejects(describe, { name: "ResourceNotFoundException" }));
        exists = false;
      },
    };
  },
  { rewrites: true },
);

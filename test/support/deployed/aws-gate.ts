// The one AWS endpoint of the packaged functions. It names the IAM action of each call, records it, and lets
// through only what the caller's role allows.
import { createServer, request as forward } from "node:http";
import { buffer } from "node:stream/consumers";
import { listen } from "../../../infra/server/listen.ts";
import { ACCOUNT, isAllowed, REGION } from "./template.ts";

const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;

/** As AWS's service authorization reference has them. A call that is not known here is refused. */
function rightsFor(service, { method, url, headers }, body) {
  const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
  const path = decodeURIComponent(pathname).slice(1);
  const operation = headers["x-amz-target"]?.split(".")[1];
  if (service === "dynamodb") {
    const { TableName, Key, Item = Key, RequestItems = { [TableName]: [] } } = JSON.parse(body);
    return Object.keys(RequestItems).map((table) => [operation, arn(service, `table/${table}`), Item?.id.S]);
  }
  if (service === "secretsmanager") return [[operation, JSON.parse(body).SecretId]];
  const invoked = /functions\/(.+)\/invocations$/.exec(path)?.[1];
  if (service === "lambda" && invoked) return [["InvokeFunction", arn(service, `function:${invoked}`)]];
  const cluster = /^v1\/clusters\/(.+)\/bootstrap-brokers$/.exec(path)?.[1];
  if (service === "kafka" && cluster) return [["GetBootstrapBrokers", cluster]];
  if (service === "s3") {
    const place = `arn:aws:s3:::${path.replace(/\/$/, "")}`;
    if (searchParams.has("list-type")) return [["ListBucket", place]];
    if (searchParams.has("versions")) return [["ListBucketVersions", place]];
    if (searchParams.has("delete")) {
      return Array.from(String(body).matchAll(/<Key>(.+?)<\/Key>(<VersionId>)?/g), ([, key, version]) => [
        version ? "DeleteObjectVersion" : "DeleteObject",
        `${place}/${key}`,
      ]);
    }
    const action = { GET: "GetObject", HEAD: "GetObject", PUT: "PutObject", DELETE: "DeleteObject" }[method];
    if (action && searchParams.size === Number(searchParams.has("x-id"))) return [[action, place]];
  }
  return [[`Unknown ${method} ${url}`, "*"]];
}

/** `roleOf(accessKeyId)` gives the statements. `services` has an endpoint, or a function that answers, for each. */
export async function startAwsGate(roleOf, services) {
  const calls = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    const [, caller, service] = /Credential=([^/]+)\/\d+\/[^/]+\/([^/]+)/.exec(request.headers.authorization);
    const made = rightsFor(service, request, body).map(([operation, resource, key]) => {
      const action = `${service}:${operation}`;
      return { caller, service, action, resource, allowed: isAllowed(roleOf(caller), action, resource, key) };
    });
    calls.push(...made);
    const target = services[service];
    if (!made.every((call) => call.allowed)) {
      response.writeHead(403, { "x-amzn-errortype": "AccessDeniedException" }).end();
    } else if (typeof target === "function") {
      const [status, answer] = target(made[0].resource, body);
      response.writeHead(status).end(JSON.stringify(answer));
    } else {
      const { method, url, headers } = request;
      forward(target + url, { method, headers, agent: false }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      )
        .on("error", () => response.destroy())
        .end(body);
    }
  });
  return { ...(await listen(server, 0)), calls };
}

import { type Compression, compressionFault } from "../../kafka/records/compression.ts";
import { splitList } from "../../portable/lists.ts";
import {
  custom,
  flag,
  integer,
  list,
  matching,
  oneOf,
  proxyUrl,
  published,
  secret,
  text,
  withDefault,
} from "./setting.ts";

const SASL_MODES = ["iam", "oauthbearer", "scram-sha-256", "scram-sha-512", "plain", "gssapi"] as const;

export const kafkaSettings = {
  KAFKA_BROKERS: list(matching(/^(\[[\da-f:]+\]|[\w.-]+):\d{1,5}$/i, "must be host:port, comma-separated")),
  MSK_CLUSTER_ARN: matching(/^arn:aws[\w-]*:kafka:[\w-]+:\d{12}:cluster\/.+$/, "must be a cluster's ARN"),
  KAFKA_AUTH: withDefault(oneOf(["none", ...SASL_MODES, "mtls", "caller"]), "none"),
  KAFKA_COMPRESSION: withDefault(custom(parseCompression), "none"),

  JOURNAL_LOG_DAYS: integer(2, 36_500),

  KAFKA_TLS: flag(),
  KAFKA_TLS_CA: secret(),
  KAFKA_TLS_CERT: secret(),
  KAFKA_TLS_KEY: secret(),
  KAFKA_TLS_PKCS12: secret(),
  KAFKA_TLS_PASSPHRASE: secret(),

  KAFKA_USERNAME: secret(),
  KAFKA_PASSWORD: secret(),

  KAFKA_IAM_REGION: matching(/^[a-z]+(-[a-z]+)+-\d+$/, "must be an AWS region, such as eu-west-1"),
  KAFKA_IAM_ROLE_ARN: matching(/^arn:aws[\w-]*:iam::\d{12}:role\/.+$/, "must be a role's ARN"),
  KAFKA_IAM_SESSION_NAME: matching(/^[\w+=,.@-]{2,64}$/, "must be 2 to 64 letters, digits or _+=,.@-"),

  KAFKA_OAUTH_TOKEN_URL: matching(/^https?:\/\/\S+$/, "must be an https URL"),
  KAFKA_OAUTH_CLIENT_ID: text(),
  KAFKA_OAUTH_CLIENT_SECRET: secret(),
  KAFKA_OAUTH_PRIVATE_KEY: secret(),
  KAFKA_OAUTH_KEY_ID: text(),
  KAFKA_OAUTH_SCOPE: text(),
  KAFKA_OAUTH_AUDIENCE: text(),
  KAFKA_OAUTH_RESOURCE: matching(/^[a-z][a-z\d+.-]*:[^\s#]+$/i, "must be an absolute URI with no fragment"),
  KAFKA_OAUTH_ASSERTION_AUDIENCE: text(),
  KAFKA_OAUTH_CA: published(),
  KAFKA_OAUTH_PROXY: proxyUrl(),
  KAFKA_OAUTH_EXTENSIONS: custom(parseExtensions),
  KAFKA_OAUTH_TIMEOUT_MS: integer(100, 60_000),

  KAFKA_KERBEROS_PRINCIPAL: text(),
  KAFKA_KERBEROS_KEYTAB: secret(),
  KAFKA_KERBEROS_SERVICE_NAME: text(),

  KAFKA_SERVICE_AUTH: oneOf(SASL_MODES),
  KAFKA_CALLER_EXCHANGE: withDefault(flag(), false),
  KAFKA_CALLER_POOL_SIZE: withDefault(integer(1, 1000), 16),
};

function parseCompression(value: string): Compression {
  const fault = compressionFault(value.toLowerCase());
  if (fault) throw new Error(fault);
  return value.toLowerCase() as Compression;
}

function parseExtensions(value: string): Record<string, string> {
  return Object.fromEntries(
    splitList(value).map((pair) => {
      const match = /^([A-Za-z]+)=([\x20-\x7e]+)$/.exec(pair);
      if (!match) throw new Error("must be name=value, comma-separated, with only letters in a name");
      return match.slice(1);
    }),
  );
}

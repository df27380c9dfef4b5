// How to reach a secured broker: the `ssl` and `auth` options of `openJournal`.
import type { ConnectionOptions } from "node:tls";

/**
 * A value, or a function that fetches it on first need. After the broker refuses it, the function is called once
 * more with `refresh`, so that a rotation needs no restart. One for a secret is also asked again every few minutes.
 */
export type Renewable<T> = T | ((options: { refresh: boolean }) => T | Promise<T>);

/** As for `tls.connect`. Give `cert` and `key`, or `pfx`, for mutual TLS. */
export type TlsOptions = Pick<
  ConnectionOptions,
  "ca" | "cert" | "key" | "pfx" | "passphrase" | "servername" | "minVersion" | "ciphers"
>;

export interface PasswordAuth {
  mechanism: "plain" | "scram-sha-256" | "scram-sha-512";
  username: Renewable<string>;
  password: Renewable<string>;
}

export interface AwsCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
  readonly expiration?: Date | undefined;
}

/** Amazon MSK's IAM access control. */
export interface IamAuth {
  mechanism: "iam";
  /** By default the region in the broker's host name, or else `AWS_REGION`. */
  region?: string | undefined;
  /** By default, AWS's standard chain. */
  credentials?: Renewable<AwsCredentials> | undefined;
  roleArn?: string | undefined;
  /** Part of the principal, so it must not change while a connection lives. */
  sessionName?: string | undefined;
}

/** OAuth 2.0 client credentials, proven with `clientSecret` or with a JWT that `privateKey` signs. */
export interface ClientCredentialsAuth {
  mechanism: "oauthbearer";
  tokenUrl: string;
  clientId: string;
  clientSecret?: Renewable<string> | undefined;
  /** PEM or JWK text. */
  privateKey?: Renewable<string> | undefined;
  keyId?: string | undefined;
  scope?: string | undefined;
  audience?: string | undefined;
  /** RFC 8707's name for the brokers. */
  resource?: string | undefined;
  /** The `aud` of the JWT that `privateKey` signs. By default `tokenUrl`. */
  assertionAudience?: string | undefined;
  /** Makes the requests to `tokenUrl`: give one that trusts a private authority, or that uses a proxy. */
  fetch?: typeof fetch | undefined;
  /** For each request to `tokenUrl`. */
  timeoutMs?: number | undefined;
  extensions?: Readonly<Record<string, string>> | undefined;
}

export interface BearerToken {
  readonly value: string;
  /** Milliseconds since the epoch. By default a JWT's `exp`; a token with neither is not cached. */
  readonly expiresAt?: number | undefined;
}

/** Tokens from a provider of your own. It is called one at a time, shortly before each expiry. */
export interface TokenAuth {
  mechanism: "oauthbearer";
  token: Renewable<string | BearerToken>;
  extensions?: Readonly<Record<string, string>> | undefined;
}

/** Needs the `kerberos` package. Without `keytab`, it uses the ticket cache. */
export interface KerberosAuth {
  mechanism: "gssapi";
  principal?: string | undefined;
  /** A file's path, or its bytes. */
  keytab?: Renewable<string | Uint8Array> | undefined;
  /** The first part of the brokers' principals; `kafka` by default. */
  serviceName?: string | undefined;
}

export type KafkaAuth = PasswordAuth | IamAuth | ClientCredentialsAuth | TokenAuth | KerberosAuth;

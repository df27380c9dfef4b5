// serverless-journal/auth: the authorizer's verifier, for use in any service.
export { type PrefixScope, SCOPES, type Scope } from "./caller.ts";
export type { VerifiedToken } from "./claims.ts";
export {
  AuthConfigurationError,
  AuthError,
  IssuerUnavailableError,
  type RefusalReason,
  TokenRefusedError,
} from "./errors.ts";
export type { IntrospectionOptions, IssuerOptions, VerifierOptions } from "./options.ts";
export { bearerToken } from "./presentation.ts";
export type { ProfileName } from "./profiles.ts";
export type { Requirements } from "./requirements.ts";
export type { Rules } from "./rights.ts";
export type { Secret } from "./secret.ts";
export type { KeyReport } from "./signing-key.ts";
export { type IssuerReport, Verifier } from "./verifier.ts";

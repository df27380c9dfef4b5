// Tells a client where to get a token for this API (RFC 9728). The one route that needs none.
import { SCOPES } from "../shared/auth/caller.ts";
import type { IssuerOptions } from "../shared/auth/options.ts";
import { type HttpHandler, httpHandler } from "../shared/http/api.ts";
import { originOf } from "../shared/http/resource.ts";
import { json } from "../shared/http/response.ts";
import { lambda } from "../shared/runtime/lambda/handler.ts";
import type { Runtime } from "../shared/runtime/runtime.ts";
import { issuersOf } from "../shared/runtime/settings/verifiers.ts";

export function createHandler(runtime: Runtime): HttpHandler {
  const { settings } = runtime;
  const issuers = issuersOf(settings);
  return httpHandler<"metadata">(runtime, {
    async "GET /.well-known/oauth-protected-resource"({ event }) {
      const { domainName, authentication } = event.requestContext;
      return json(200, {
        resource: settings.AUTH_RESOURCE ?? originOf(domainName),
        authorization_servers: issuers.map(({ issuer }) => issuer),
        scopes_supported: [...new Set(issuers.flatMap(scopesToAskOf))],
        bearer_methods_supported: ["header"],
        // A certificate in the event shows that this domain has mutual TLS.
        tls_client_certificate_bound_access_tokens: Boolean(authentication?.clientCert),
      });
    },
  });
}

/** At Cognito a scope's name starts with its resource server's. The audiences may also list app clients, by their ids. */
function scopesToAskOf({ profile, audience }: IssuerOptions): readonly string[] {
  if (profile !== "cognito") return SCOPES;
  const server = [audience].flat().find((name) => !/^[a-z\d]{25,26}$/.test(name));
  return server === undefined ? [] : SCOPES.map((scope) => `${server}/${scope}`);
}

export const handler = lambda(createHandler);

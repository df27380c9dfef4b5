// Tells a client where to get a token for this API (RFC 9728). It needs none itself.
import { type HttpHandler, httpHandler } from "../shared/http/api.ts";
import { originOf } from "../shared/http/resource.ts";
import { json } from "../shared/http/response.ts";
import { lambda } from "../shared/runtime/lambda/handler.ts";
import type { Runtime } from "../shared/runtime/runtime.ts";
import { scopesToAskOf } from "../shared/runtime/settings/scopes.ts";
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

export const handler = lambda(createHandler);

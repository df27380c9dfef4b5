// The authorizer against aws-jwt-verify and bare jose, on RS256 with a 2048-bit key.
import assert from "node:assert/strict";
import { JwtVerifier } from "aws-jwt-verify";
import { importJWK, jwtVerify } from "jose";
import { Verifier } from "../../../shared/auth/index.ts";
import { AWS_SDK_CODE, bundleAuthorizer, KAFKA_CODE } from "../../support/authorizer-bundle.ts";
import { API, newKey, startTokenIssuer } from "../../support/token-issuer.ts";
import { absoluteRow, interleave, ratioRow, timed } from "../harness.ts";

const CALLS = 100;
const ROUNDS = { rounds: 100, warmUps: 40 };

/** Microseconds a call. Inputs are parsed anew, as Lambda does: V8 remembers a reused string's hash. */
async function perCall(inputs, call) {
  const fresh = JSON.parse(JSON.stringify(inputs));
  const ms = await timed(async () => {
    for (const input of fresh) await call(input);
  });
  return (ms * 1000) / fresh.length;
}

export async function run() {
  const issuer = await startTokenIssuer({ keys: [newKey("rsa", { alg: "RS256", use: "sig" })] });
  const [{ jwk }] = issuer.keys;
  const trust = { issuer: issuer.url, audience: API };
  const settings = { AUTH_ISSUER: issuer.url, AUTH_AUDIENCE: API };
  const tokens = Array.from({ length: 20 * CALLS }, () => issuer.token());
  const seen = Array(CALLS).fill(tokens[0]);
  const events = seen.map((token) => ({
    routeArn: "arn:route",
    headers: { authorization: `Bearer ${token}` },
  }));

  const verifier = new Verifier(trust);
  const peer = JwtVerifier.create(trust);
  peer.cacheJwks({ keys: [jwk] });
  const bundle = await bundleAuthorizer();
  Object.assign(process.env, settings);
  const { handler } = await import(bundle.entry);
  const context = { getRemainingTimeInMillis: () => 10_000 };
  assert.equal((await handler(events[0], context)).principalId, "auditor");
  const known = await interleave(
    {
      verifier: () => perCall(seen, (token) => verifier.verify(token)),
      handler: () => perCall(events, (event) => handler(event, context)),
      // Its faster form, which cannot fetch.
      peer: () => perCall(seen, (token) => peer.verifySync(token)),
    },
    ROUNDS,
  );

  const key = await importJWK(jwk);
  let empty;
  let rounds = 0;
  const unknown = await interleave(
    {
      async ours() {
        const from = (rounds++ * CALLS) % tokens.length;
        if (from === 0) {
          empty = new Verifier(trust);
          await empty.verify(issuer.token());
        }
        return perCall(tokens.slice(from, from + CALLS), (token) => empty.verify(token));
      },
      peer: () => perCall(tokens.slice(0, CALLS), (token) => jwtVerify(token, key, trust)),
    },
    ROUNDS,
  );

  const { loadedCode } = await bundle.coldStart(settings, tokens[0]);
  await issuer.stop();
  const rates = (samples) => samples.map((microseconds) => 1e6 / microseconds);
  const against = { unit: "tokens/s", peerName: "aws-jwt-verify", peer: rates(known.peer) };
  const strays = Number(KAFKA_CODE.test(bundle.code)) + Number(AWS_SDK_CODE.test(loadedCode));
  return [
    ratioRow({ name: "Token seen before, verifier", ours: rates(known.verifier), ...against, atLeast: 10 }),
    ratioRow({
      name: "Token seen before, whole handler",
      ours: rates(known.handler),
      ...against,
      atLeast: 2,
    }),
    ratioRow({ name: "New token", unit: "µs", ...unknown, peerName: "jwtVerify" }),
    absoluteRow({
      name: "Authorizer: Kafka client bundled, or AWS SDK loaded",
      unit: "found",
      ours: [strays],
      atMost: 0,
    }),
    absoluteRow({
      name: "Authorizer: code loaded at a cold start",
      unit: "KiB",
      ours: [loadedCode.length / 1024],
    }),
  ];
}

import { randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { RequestError } from "./errors.js";

export const SECURITY_HEADERS = {
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "Cache-Control": "no-store",
};

/** The token is the first part of every path. A cookie would also go to any other server on this machine. */
export function newToken(): string {
  return randomBytes(24).toString("hex");
}

export function isToken(given: string, token: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(token)];
  return a.length === b.length && timingSafeEqual(a, b);
}

/** Refuses another site's page, and a name that an attacker has pointed at this machine. */
export function checkOrigin(
  { headers: { host, origin, "sec-fetch-site": site, "sec-fetch-mode": mode } }: IncomingMessage,
  port: number,
): void {
  const suffix = port === 80 ? "" : `:${port}`;
  if (host !== `127.0.0.1${suffix}` && host !== `localhost${suffix}`)
    throw new RequestError(403, "The studio does not answer to this host name.");
  const isForeign = site !== undefined && site !== "same-origin" && site !== "none" && mode !== "navigate";
  if (isForeign || (origin !== undefined && origin !== `http://${host}`))
    throw new RequestError(403, "The studio does not answer other sites.");
}

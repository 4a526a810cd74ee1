import { ConfigurationError } from "../errors.js";
import type { ServerOptions } from "./options.js";

/**
 * How much a connection asks of TLS, from least to most. These are libpq's words.
 *
 * - `allow`: plain text, unless the server demands TLS.
 * - `prefer`: TLS, unless the server has none.
 * - `require`: TLS, with any certificate.
 * - `verify-ca`: a trusted authority signed the certificate.
 * - `verify-full`: it also names the host.
 */
const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
export type TlsMode = (typeof MODES)[number];

export interface TlsSettings {
  readonly mode: TlsMode;
  /** For Node's `tls.connect`: `ca`, `cert`, `key` and the like. */
  readonly context: Readonly<Record<string, unknown>>;
}

/** The strictest of what several options ask for. */
export function strictest(...modes: readonly (TlsMode | undefined)[]): TlsMode | undefined {
  return MODES.findLast((mode) => modes.includes(mode));
}

/** Joins the `tls` setting with what the URL asks for. Where they disagree, nothing is guessed. */
export function tlsSettings(
  { tls }: ServerOptions,
  fromUrl: TlsMode | undefined,
  files: Record<string, unknown>,
  where: string,
): TlsSettings {
  const { rejectUnauthorized, ...given } = typeof tls === "object" && tls ? tls : {};
  const context = Object.fromEntries([...Object.entries(files), ...Object.entries(given)].filter(([, value]) => value));
  const isUnverified = rejectUnauthorized === false;
  if (tls && (fromUrl === "disable" || (isUnverified && fromUrl?.startsWith("verify"))))
    throw new ConfigurationError(`There are both tls and an ssl option in the url of ${where}, and they disagree.`);
  if (tls) return { mode: isUnverified ? "require" : fromUrl === "verify-ca" ? fromUrl : "verify-full", context };
  return { mode: fromUrl ?? (tls === false ? "disable" : "allow"), context };
}

/** How an engine's errors say that the other kind of connection would do. */
export interface TlsErrors {
  lacksTls(error: unknown): boolean;
  demandsTls(error: unknown): boolean;
}

/** Opens connections with or without TLS. Once one was encrypted, all later ones are. */
export class TlsNegotiator {
  private mode: TlsMode;

  constructor(
    private readonly settings: TlsSettings,
    private readonly errors: TlsErrors,
  ) {
    this.mode = settings.mode;
  }

  async connect<T>(open: (tls: TlsSettings | undefined) => Promise<T>): Promise<T> {
    const { mode, settings, errors } = this;
    if (mode === "disable") return open(undefined);
    if (mode !== "allow" && mode !== "prefer") return open({ ...settings, mode });
    const encrypted = async (): Promise<T> => {
      const upgraded = settings.context.ca ? "verify-ca" : "require";
      const opened = await open({ ...settings, mode: upgraded });
      this.mode = upgraded;
      return opened;
    };
    if (mode === "prefer")
      return encrypted().catch((error) => (errors.lacksTls(error) ? open(undefined) : Promise.reject(error)));
    return open(undefined).catch((error) =>
      errors.demandsTls(error)
        ? encrypted().catch((second) => Promise.reject(errors.lacksTls(second) ? error : second))
        : Promise.reject(error),
    );
  }
}

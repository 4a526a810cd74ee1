import { join } from "node:path";
import { fs } from "../builtins.js";
import { ConfigurationError } from "../errors.js";

/** Where a SQL server is, and who signs in. */
export interface Endpoint {
  readonly host?: string;
  readonly port?: number;
  readonly user?: string;
  readonly password?: string;
  readonly database?: string;
}

/** A `%` that starts no escape stands for itself, as people paste passwords without encoding them. */
function decode(text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    return text;
  }
}

export function endpointOf(url: string): Endpoint {
  // A URL for a socket may have a user and no host.
  const hasHost = URL.canParse(url);
  const { hostname, port, username, password, pathname } = new URL(hasHost ? url : url.replace("@/", "@localhost/"));
  return {
    host: hasHost ? decode(hostname)?.replace(/^\[(.*)\]$/, "$1") : undefined,
    port: port ? Number(port) : undefined,
    user: decode(username),
    password: decode(password),
    database: decode(pathname.slice(1)),
  };
}

/** Tools spell one option as `ssl-mode`, `ssl_mode` and `sslMode`. */
function normalize(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, "");
}

/** The options in a URL's query. Each must be taken by name, and `refuseOthers` throws for any that is left. */
export class UrlOptions {
  private readonly remaining = new Map<string, { name: string; value: string }>();

  constructor(
    url: string,
    private readonly where: string,
  ) {
    for (const [name, value] of new URLSearchParams(/\?([^#]*)/.exec(url)?.[1])) {
      const earlier = this.remaining.get(normalize(name));
      if (earlier && earlier.value !== value && /ssl|tls/i.test(name)) throw this.refusal(name, "is given twice");
      this.remaining.set(normalize(name), { name, value });
    }
  }

  /** It never holds a value, which may be a secret. */
  refusal(name: string, reason: string): ConfigurationError {
    return new ConfigurationError(`The option "${name}" in the url of ${this.where} ${reason}.`);
  }

  private take(names: readonly string[]): { name: string; value: string } | undefined {
    const found = names.flatMap((name) => this.remaining.get(normalize(name)) ?? []);
    this.ignore(...names);
    return found.find(({ value }) => value !== "");
  }

  /** Accepts options that have no effect on what the ORM does. */
  ignore(...names: readonly string[]): void {
    for (const name of names) this.remaining.delete(normalize(name));
  }

  /** The value of the first of these names that is there. */
  text(...names: readonly string[]): string | undefined {
    return this.take(names)?.value;
  }

  /** Takes an option only if it has this value. */
  takeIf(name: string, value: string): boolean {
    return this.remaining.get(normalize(name))?.value === value && this.remaining.delete(normalize(name));
  }

  /** What an option's value means. */
  choice<T>(name: string, meanings: Readonly<Record<string, T>>): T | undefined {
    const found = this.take([name]);
    if (!found) return undefined;
    const key = Object.keys(meanings).find((one) => normalize(one) === normalize(found.value));
    if (key !== undefined) return meanings[key];
    throw this.refusal(found.name, `can only be ${Object.keys(meanings).join(", ")}`);
  }

  flag(name: string): boolean | undefined {
    return this.choice(name, { true: true, false: false, 1: true, 0: false, yes: true, no: false });
  }

  /** A whole number, times `unit`. */
  number(name: string, unit = 1): number | undefined {
    const found = this.take([name]);
    if (found && !/^\d+$/.test(found.value)) throw this.refusal(found.name, "must be a whole number");
    return found && Math.min(Number(found.value) * unit, 2 ** 31 - 1);
  }

  /** The contents of the file that an option names. Prisma's paths start at its own folder. */
  file(...names: readonly string[]): Buffer | undefined {
    const found = this.take(names);
    if (!found) return undefined;
    const path = [found.value, join("prisma", found.value)].find(fs.existsSync) ?? found.value;
    try {
      return fs.readFileSync(path);
    } catch (error) {
      throw this.refusal(found.name, `names a file that cannot be read (${(error as { code?: string }).code})`);
    }
  }

  refuseOthers(): void {
    for (const { name } of this.remaining.values()) throw this.refusal(name, "is not supported. Remove it");
  }
}

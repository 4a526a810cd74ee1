import { crypto } from "../builtins.js";
import { settings } from "../connection/settings.js";
import { ConfigurationError, DataError } from "../errors.js";
import { listOf } from "../schema/data.js";

// Stored as "v1." and then, in base64, a 12-byte nonce, a 16-byte tag and the AES-256-GCM ciphertext.
const PREFIX = "v1.";
const NONCE = 12;
const TAG = 16;
const MIN_SECRET_LENGTH = 32;

const derived = new Map<string, Buffer>();

function keys(): Buffer[] {
  const secrets = listOf(settings().encryptionKey ?? process.env.APP_KEY ?? []);
  if (
    secrets.length === 0 ||
    secrets.some((secret) => typeof secret !== "string" || secret.length < MIN_SECRET_LENGTH)
  ) {
    throw new ConfigurationError(
      `Encrypted casts need a random secret of at least ${MIN_SECRET_LENGTH} characters in APP_KEY or encryptionKey.`,
    );
  }
  return secrets.map((secret) => {
    const key =
      derived.get(secret) ?? Buffer.from(crypto().hkdfSync("sha256", secret, "", "eloquent-ts encrypted cast", 32));
    derived.set(secret, key);
    return key;
  });
}

export function encrypt(text: string): string {
  const nonce = crypto().randomBytes(NONCE);
  const cipher = crypto().createCipheriv("aes-256-gcm", keys()[0] as Buffer, nonce);
  const body = Buffer.concat([cipher.update(text, "utf8"), cipher.final()]);
  return PREFIX + Buffer.concat([nonce, cipher.getAuthTag(), body]).toString("base64");
}

export function decrypt(stored: string): string {
  const bytes = Buffer.from(stored.slice(PREFIX.length), "base64");
  for (const key of stored.startsWith(PREFIX) ? keys() : []) {
    try {
      const decipher = crypto().createDecipheriv("aes-256-gcm", key, bytes.subarray(0, NONCE), { authTagLength: TAG });
      decipher.setAuthTag(bytes.subarray(NONCE, NONCE + TAG));
      return Buffer.concat([decipher.update(bytes.subarray(NONCE + TAG)), decipher.final()]).toString("utf8");
    } catch {
      // The next key may be the one.
    }
  }
  throw new DataError("the stored value was changed, is not encrypted, or was encrypted with another key");
}

import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import { RequestError } from "./errors.js";

// A cursor, a key or a version may hold a masked value. The page gets them under keys that never leave this process.

const [HASH_KEY, CIPHER_KEY] = [randomBytes(32), randomBytes(32)];

export function keyedHash(text: string): Buffer {
  return createHmac("sha256", HASH_KEY).update(text).digest();
}

/** The same text always gives the same result, so a row keeps its URL. */
export function encrypt(text: string): string {
  const iv = keyedHash(text).subarray(0, 12);
  const cipher = createCipheriv("aes-256-gcm", CIPHER_KEY, iv);
  const body = Buffer.concat([cipher.update(text), cipher.final()]);
  return Buffer.concat([iv, cipher.getAuthTag(), body]).toString("base64url");
}

export function decrypt(text: string): string {
  const bytes = Buffer.from(text, "base64url");
  try {
    const cipher = createDecipheriv("aes-256-gcm", CIPHER_KEY, bytes.subarray(0, 12), { authTagLength: 16 });
    return Buffer.concat([
      cipher.setAuthTag(bytes.subarray(12, 28)).update(bytes.subarray(28)),
      cipher.final(),
    ]).toString();
  } catch {
    throw new RequestError(400, "This link is from an earlier run of the studio. Choose the model again.");
  }
}

import { execFileSync } from "node:child_process";
import { chownSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** A certificate authority of the test's own, with its files in a folder. */
export function newAuthority(folder, name) {
  const issue = (subject, ...more) => {
    const [cert, key] = [join(folder, `${subject}.crt`), join(folder, `${subject}.key`)];
    const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", `/CN=${subject}`];
    execFileSync("openssl", [...request, "-out", cert, "-keyout", key, ...more], { stdio: "pipe" });
    return { file: cert, keyFile: key, cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") };
  };
  const root = issue(name);
  return {
    ...root,
    /** `names` is as in "DNS:localhost" or "IP:127.0.0.1". */
    sign: (subject, names) =>
      issue(
        subject,
        "-CA",
        root.file,
        "-CAkey",
        root.keyFile,
        "-addext",
        `subjectAltName=${names}`,
        "-addext",
        "basicConstraints=CA:FALSE",
      ),
  };
}

/** Puts a certificate where only a server's user can read it. */
export function copyCertificate({ cert, key }, folder, user = {}) {
  const files = { cert: join(folder, "tls.crt"), key: join(folder, "tls.key"), both: join(folder, "tls.pem") };
  for (const [file, text] of [
    [files.cert, cert],
    [files.key, key],
    [files.both, cert + key],
  ]) {
    writeFileSync(file, text, { mode: 0o600 });
    if (user.uid) chownSync(file, user.uid, user.gid);
  }
  return files;
}

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./temp-dir.ts";

/** A private authority, and a certificate from it for 127.0.0.1. */
export function issueCertificate() {
  const cwd = tempDir("tls");
  const issue = (name: string, ...more: string[]) => {
    const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", `${name}.key`];
    const args = ["req", "-x509", "-days", "1", "-subj", `/CN=${name}`, "-out", `${name}.pem`, ...key, ...more];
    execFileSync("openssl", args, { cwd, stdio: "pipe" });
  };
  issue("authority");
  const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"];
  issue("server", "-CA", "authority.pem", "-CAkey", "authority.key", ...extensions);
  const [caFile, certFile, keyFile] = ["authority.pem", "server.pem", "server.key"].map((name) => join(cwd, name));
  return { caFile, certFile, keyFile, tls: { cert: readFileSync(certFile), key: readFileSync(keyFile) } };
}

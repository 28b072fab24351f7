import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import type { Test } from 'tap';

/**
 * Makes certificates in a folder that goes when the test ends. `loopback` is for localhost and 127.0.0.1, and
 * `misnamed` for another name; `ca` signed both. `rogue` is for localhost and 127.0.0.1, and signed itself.
 */
export async function makeCertificates(t: Test) {
  const directory = mkdtempSync(join(tmpdir(), 'mcptt-tls-'));
  t.teardown(() => rmSync(directory, { recursive: true, force: true }));
  const issue = async (name: string, options: Parameters<typeof generate>[1]) => {
    const notBeforeDate = new Date(Date.now() - 60_000);
    const subject = [{ name: 'commonName', value: name }];
    const made = await generate(subject, { keyType: 'ec', algorithm: 'sha256', notBeforeDate, ...options });
    const files = { certificate: join(directory, `${name}.pem`), key: join(directory, `${name}.key`) };
    writeFileSync(files.certificate, made.cert);
    writeFileSync(files.key, made.private);
    return { files, pem: { cert: made.cert, key: made.private } };
  };
  const names = (value: string, ip: string) => ({
    extensions: [
      {
        name: 'subjectAltName' as const,
        altNames: [
          { type: 2 as const, value },
          { type: 7 as const, ip },
        ],
      },
    ],
  });
  const ca = await issue('ca', { extensions: [{ name: 'basicConstraints', cA: true, critical: true }] });
  return {
    directory,
    ca,
    loopback: await issue('loopback', { ...names('localhost', '127.0.0.1'), ca: ca.pem }),
    misnamed: await issue('misnamed', { ...names('other.invalid', '127.0.0.99'), ca: ca.pem }),
    rogue: await issue('rogue', names('localhost', '127.0.0.1')),
  };
}

/** The file that `authorisation.digest.credentials` names. */
import { z } from 'zod';
import { FileFaults, type Fault } from '../../config/faults.js';
import type { DigestAlgorithm } from '../../config/sections/authorisation.js';
import { readYamlFile } from '../../config/yaml-file.js';
import { describeError } from '../../runtime/errors.js';
import { canonicalUri, parseUri } from '../../sip/uri.js';
import type { Account } from './digest.js';

const hex = (digits: number): z.ZodOptional<z.ZodString> =>
  z
    .string()
    .regex(new RegExp(`^[0-9a-fA-F]{${digits}}$`), { error: `expected ${digits} hexadecimal digits` })
    .toLowerCase()
    .optional();

const accountSchema = z
  .strictObject({
    username: z.string().min(1).optional(),
    password: z.string().min(1).optional(),
    ha1: z.strictObject({ MD5: hex(32), 'SHA-256': hex(64) }).optional(),
  })
  .refine(({ password, ha1 }) => (password === undefined) !== (ha1 === undefined), {
    error: 'expected either password or ha1',
  });

const fileSchema = z.strictObject({ version: z.literal(1), users: z.record(z.string(), accountSchema) });

/** Clients differ over whether the name holds the domain, as an IMS private identity does. */
function usualNames(identity: string): string[] {
  const { user = '', host } = parseUri(identity);
  return host === '' ? [user] : [user, `${user}@${host}`];
}

/** Gives the accounts by canonical public user identity. Throws `FileFaults`. */
export async function readCredentials(
  path: string,
  algorithms: readonly DigestAlgorithm[],
): Promise<ReadonlyMap<string, Account>> {
  const { value, fault } = await readYamlFile(path, fileSchema, { environment: process.env });
  const accounts = new Map<string, Account>();
  const faults: Fault[] = [];
  for (const [written, { username, password, ha1 }] of Object.entries(value.users)) {
    const complain = (message: string): number => faults.push(fault(['users', written], message));
    try {
      const identity = canonicalUri(written);
      if (accounts.has(identity)) complain(`expected one entry for ${identity}`);
      if (ha1 && algorithms.every((algorithm) => ha1[algorithm] === undefined)) {
        complain(`expected an ha1 for ${algorithms.join(' or ')}`);
      }
      accounts.set(identity, {
        usernames: username === undefined ? usualNames(identity) : [username],
        password,
        ha1,
      });
    } catch (error) {
      complain(`expected a public user identity such as sip:name@domain: ${describeError(error)}`);
    }
  }
  if (faults.length > 0) throw new FileFaults(faults);
  return accounts;
}

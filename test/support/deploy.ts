/** Reads deploy/, so that tests run what is shipped. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { ROOT } from './gateway-process.js';

export const DEPLOY = join(ROOT, 'deploy');
export const SECRETS = { HTTP_TOKEN: 'test-token', REDIS_PASSWORD: 'test', DRACHTIO_SECRET: 'test-secret' };

export function deployed(file: string) {
  return readFileSync(join(DEPLOY, file), 'utf8');
}

/** The services of compose.yaml, with the secrets filled in and `edit` applied to its text. */
export function composeServices(edit = (text: string) => text) {
  const text = deployed('compose.yaml').replace(/\$\{(\w+):\?[^}]*\}/g, (_, name) => SECRETS[name]);
  return parse(edit(text), { merge: true }).services;
}

/** Reads deploy/, so that tests run what is shipped. */
import { execFile, spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Test } from 'tap';
import { parse } from 'yaml';
import { formatHostPort, type Hop } from '../../src/runtime/address.js';
import { own, ROOT, tempFolder } from './gateway-process.js';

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

/** The ports are those of deploy/, so each run takes loopback addresses of its own in place of 127.0.10.x. */
export const relocate = (text: string) =>
  text.replaceAll('127.0.10.', `127.${1 + (process.pid % 250)}.${(process.pid >> 8) % 250}.`);

export const sipUriOf = ({ host, port, transport }: Hop) =>
  `sip:${formatHostPort(host, port)}${transport === 'udp' ? '' : `;transport=${transport}`}`;

/** Debian's Kamailio with compose.yaml's command and environment, between a core and a server on 127.0.0.1. */
export function startBalancer(t: Test, { list, core, server }: { list: string; core: Hop; server: Hop }) {
  const { environment, command } = composeServices(relocate).kamailio;
  const folder = tempFolder(t);
  const env = {
    ...environment,
    PATH: `${process.env.PATH}:/usr/sbin`,
    CORE_SOURCES: '127.0.0.1/32',
    CORE_URI: sipUriOf(core),
    SERVER_SOURCES: '127.0.0.1/32',
    SERVER_URI: sipUriOf(server),
    DISPATCHER_LIST: join(folder, 'dispatcher.list'),
    // So that a busy machine does not look like a dead node.
    FAILOVER_MS: '6000',
  };
  writeFileSync(env.DISPATCHER_LIST, list);
  const words = command.map((word) =>
    word === '/tmp' ? folder : word.replace('/etc/mcptt-kamailio', join(DEPLOY, 'kamailio')),
  );
  const child = spawn('kamailio', words, { env });
  void own(t, child, 'SIGTERM');
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  child.on('exit', (code) => code && t.fail(`Kamailio exited: ${log}`));
  const lastSaid = (node: string, state: string) =>
    [...log.matchAll(new RegExp(`${node}\\S* is ${state}`, 'g'))].at(-1)?.index ?? -1;
  return {
    log: () => log,
    /** Whether it has last said that each of the node's two interfaces is down. */
    seesDown: ({ address }) =>
      [5060, 5070].map(
        (port) => lastSaid(`${address}:${port}`, 'down') > lastSaid(`${address}:${port}`, 'up'),
      ),
    async reload(newList: string) {
      writeFileSync(env.DISPATCHER_LIST, newList);
      const words = ['-s', `unix:${join(folder, 'kamailio_ctl')}`, 'dispatcher.reload'];
      return (await promisify(execFile)('kamcmd', words, { env })).stdout;
    },
  };
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Test } from 'tap';
import { accepts } from './free-port.js';
import { until } from './until.js';

/** It looks no name up, and listens only where the rest of the configuration says. */
const PREAMBLE = `#!KAMAILIO
children=1
tcp_children=1
log_stderror=yes
dns=no
rev_dns=no
use_dns_cache=no
auto_aliases=no
`;

/** Runs Debian's Kamailio until the test ends. The configuration must have it listen on TCP at 127.0.0.1:`port`. */
export async function startKamailio(t: Test, configuration: string, port: number) {
  const directory = await mkdtemp(join(tmpdir(), 'kamailio-'));
  const file = join(directory, 'kamailio.cfg');
  await writeFile(file, `${PREAMBLE}${configuration}\n`);
  const kamailio = spawn('/usr/sbin/kamailio', ['-f', file, '-DD', '-E', '-Y', directory, '-w', directory], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const output = { log: '' };
  kamailio.stderr.on('data', (text) => (output.log += text));
  const exited = once(kamailio, 'exit');
  t.teardown(async () => {
    kamailio.kill();
    await exited;
    await rm(directory, { recursive: true });
  });
  await until(() => {
    if (kamailio.exitCode !== null) throw new Error(`Kamailio did not start:\n${output.log}`);
    return accepts(port);
  }, 'Kamailio to listen');
  return output;
}

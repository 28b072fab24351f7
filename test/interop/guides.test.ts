/** Every command of the guides, each as a process, on the guides' own ports. MCPTT_COMMAND names an installed gateway. */
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import t, { type Test } from 'tap';
import { follow, GUIDES, type Shell } from '../docs/guide.js';
import { own, ROOT } from '../support/gateway-process.js';
import { until } from '../support/until.js';

const COMMAND =
  process.env.MCPTT_COMMAND ?? `"${process.execPath}" "${join(ROOT, '.build/src/cli/main.js')}"`;

const shellFor =
  (t: Test): Shell =>
  async (line, cwd) => {
    const child = spawn('sh', ['-c', `exec ${line.replace(/^mcptt-gateway/, COMMAND)} 2>&1`], { cwd });
    const exited = own(t, child);
    let output = '';
    child.stdout.on('data', (text) => (output += text));
    if (!line.startsWith('mcptt-gateway serve')) return { code: await exited, output };
    await until(() => output.includes('listening') || child.exitCode !== null, 'serve to listen', 120_000);
    return { code: child.exitCode ?? 0, output };
  };

for (const guide of GUIDES) t.test(guide, (t) => follow(t, guide, shellFor(t)));

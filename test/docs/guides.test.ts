/** The guides' commands that need no fixed port. test/interop/guides.test.ts runs them all. */
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { runCommand } from '../support/command.js';
import { ROOT } from '../support/gateway-process.js';
import { follow, GUIDES, type Shell } from './guide.js';

const shell: Shell = async (line, cwd) => {
  if (/^(curl|mcptt-gateway (doctor|demo))/.test(line)) return undefined;
  const sh = (script: string) => execFileSync('sh', ['-c', script], { cwd, encoding: 'utf8' });
  if (!line.startsWith('mcptt-gateway ')) return { code: 0, output: sh(line) };
  const [command, ...words] = sh(line.replace(/^\S+/, "printf '%s\\n'")).trimEnd().split('\n');
  process.chdir(cwd);
  try {
    // `check` loads all that `serve` would.
    const { code, stdout, stderr } = await runCommand([command === 'serve' ? 'check' : command, ...words]);
    return { code, output: stderr + stdout };
  } finally {
    process.chdir(ROOT);
  }
};

for (const guide of GUIDES) t.test(guide, (t) => follow(t, guide, shell));

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT, runCli } from '../support/gateway-process.js';

const file = join(ROOT, '../shared/example/gateway.yaml');

t.test(
  'the reference configuration and policy load as they stand',
  { skip: !existsSync(file) && `${file} is absent` },
  async (t) => {
    t.match(await runCli(t, ['check', '--config', file]), { code: 0, stdout: /is valid/ });
  },
);

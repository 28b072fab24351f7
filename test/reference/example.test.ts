import t from 'tap';
import { runCommand } from '../support/command.js';
import { outsideMaterial } from '../support/outside.js';

const { path, skip } = outsideMaterial('example/gateway.yaml');

t.test('the reference configuration and policy load as they stand', { skip }, async (t) => {
  t.match(await runCommand(['check', '--config', path]), { code: 0, stdout: /is valid/ });
});

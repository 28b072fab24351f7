import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { loadConfig } from '../../src/config/load.js';
import { systemClock } from '../../src/runtime/clock.js';
import { readBackup } from '../../src/store/backup-file.js';
import { openStore } from '../../src/store/open.js';
import { runCommand } from '../support/command.js';
import { runCli } from '../support/gateway-process.js';
import { copyRelease, readByTheRelease, recordsIn } from './release.js';

t.test(
  "release 0.1.0's store is checked, backed up while in use, damaged, salvaged and restored",
  async (t) => {
    const { folder, configFile } = copyRelease(t);
    const store = (...words: string[]) => runCommand(['store', ...words, '--config', configFile]);
    const open = async () =>
      openStore({ config: await loadConfig(configFile), clock: systemClock, emit() {} });
    const [backup, salvaged] = [join(folder, 'backup.jsonl'), join(folder, 'salvaged.jsonl')];

    const running = await open();
    t.same(recordsIn(running), readByTheRelease('embedded').records, 'it opens whole');
    t.match(await store('backup', backup), {
      code: 0,
      stdout: /wrote 11 records \(users 4, registrations 5/,
    });
    t.equal(statSync(backup).mode & 0o777, 0o600);
    // A lock shows only to another process.
    const refused = await runCli(t, ['store', 'restore', '--replace', backup, '--config', configFile]);
    t.match(refused, { code: 1, stderr: /is in use/ });
    await running.close();

    const log = join(
      folder,
      'state/store',
      readdirSync(join(folder, 'state/store')).find((name) => /\.log$/.test(name)),
    );
    writeFileSync(log, '');
    t.match(await store('check'), {
      code: 1,
      stderr: /is damaged[^]*writes that were acknowledged[^]*--salvage/,
    });
    t.match(await store('backup', backup), { code: 1, stderr: /is damaged/ });
    t.match(await store('backup', '--salvage', salvaged), {
      code: 0,
      stdout: /wrote 11 records[^]*may be missing/,
    });
    t.match(await store('restore', backup), { code: 1, stderr: /is damaged\. Give --replace/ });
    const { stdout } = await store('restore', '--replace', backup);
    t.ok(readdirSync(/is kept in (.*)/.exec(stdout)[1]).includes('CURRENT'), 'the damaged store is kept');
    const restored = await open();
    t.same(recordsIn(restored), readByTheRelease('embedded').records);
    await restored.close();

    const text = readFileSync(backup, 'utf8');
    for (const [changed, message] of [
      [text.replace('alice', 'alicf'), /fails its checksum/],
      [text.slice(0, text.lastIndexOf('{')), /cut short/],
      [text.slice(0, 300), /damaged at line 2/],
      [text + text, /damaged at line 14/],
      [text.replace('"format":1', '"format":2'), /newer gateway/],
      ['version: 1', /not a backup/],
    ] as const) {
      writeFileSync(backup, changed);
      await t.rejects(readBackup(backup), { name: 'UsageError', message });
    }
  },
);

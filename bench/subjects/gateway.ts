/** The gateway as it is shipped: a `serve` process from compiled code, with default settings. */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cp, mkdtemp, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  GENERATORS,
  GROUP_TAG,
  SIP_PORT,
  USERS,
  clientHost,
  groupOf,
  serverHost,
  talkGroup,
  userOf,
} from '../load/cast.js';
import type { Settings } from '../support/bench.js';
import { Program } from '../support/processes.js';
import { SUBJECT_HOST, SUBJECT_PORT, type Subject } from './subject.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const MEMORY_PROBE = new URL('./memory-probe.js', import.meta.url).href;

export interface GatewaySubject extends Subject {
  /** After a full garbage collection, in bytes. */
  memory(): Promise<{ heap: number; rss: number }>;
  /** The sum of a metric's series. */
  metric(name: string): Promise<number>;
}

/** Compiles into `folder`, so that the checkout's own dist/ is neither used nor changed. */
export async function buildPackage(folder: string) {
  const compiler = join(ROOT, 'node_modules/typescript/bin/tsc');
  execFileSync(process.execPath, [compiler, '--noCheck', '--outDir', join(folder, 'dist')], {
    cwd: ROOT,
    stdio: 'inherit',
  });
  for (const name of ['package.json', 'bin', 'console', 'dialects'])
    await cp(join(ROOT, name), join(folder, name), { recursive: true });
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

function configuration({ thread, users: userCount = USERS, talkGroups = 0 }: Settings) {
  const numbers = Array.from({ length: GENERATORS }, (_, index) => index + 1);
  const county = (n: number) => ({
    role: 'controlling',
    interface: 'boundary',
    sources: serverHost(n),
    address: `udp://${serverHost(n)}:${SIP_PORT}`,
    identity: `sip:controlling@county-${n}.example.org`,
    serves: `sip:*@county-${n}.example.org`,
  });
  const gateway = {
    version: 1,
    identity: 'sip:mcptt@metro.example.org',
    interfaces: {
      access: { listen: `udp://${SUBJECT_HOST}:${SUBJECT_PORT}` },
      boundary: { listen: `udp://${SUBJECT_HOST}:${SUBJECT_PORT + 1}` },
    },
    media: { address: SUBJECT_HOST, ports: '20000-55999', thread },
    http: { listen: '127.0.0.1:0' },
    peers: {
      'metro-ims': {
        role: 'access',
        interface: 'access',
        sources: numbers.map(clientHost),
        address: `udp://${clientHost(1)}:${SIP_PORT}`,
        serves: 'sip:*@metro.example.org',
        authentication: 'asserted',
      },
      ...Object.fromEntries(numbers.map((n) => [`county-${n}`, county(n)])),
    },
    policy: 'policy.yaml',
  };
  const users = Array.from({ length: userCount }, (_, index) => userOf(index));
  const groups = [...numbers.map(groupOf), ...Array.from({ length: talkGroups }, (_, n) => talkGroup(n))];
  const policy = {
    version: 1,
    users: Object.fromEntries(users.map(({ id, sip }) => [id, { sip, agency: 'metro-police' }])),
    groups: Object.fromEntries(groups.map((group) => [group, { tags: [GROUP_TAG] }])),
    rules: [
      {
        name: 'police-use-mutual-aid',
        effect: 'allow',
        actions: ['affiliate', 'group-call', 'receive-call', 'emergency', 'imminent-peril'],
        user: { agency: 'metro-police' },
        group: { tags: GROUP_TAG },
      },
      { name: 'restricted-groups-stay-closed', effect: 'deny', group: { tags: 'restricted' } },
    ],
  };
  return { gateway, policy };
}

export async function startGateway(settings: Settings, env: Record<string, string> = {}) {
  const folder = await mkdtemp(join(settings.folder, 'gateway-'));
  for (const [name, content] of Object.entries(configuration(settings)))
    await writeFile(join(folder, `${name}.yaml`), JSON.stringify(content, undefined, 1));
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('OTEL_'));
  const command = [join(settings.packageFolder, 'bin/mcptt-gateway.js'), 'serve', '--config', 'gateway.yaml'];
  const program = new Program(process.execPath, ['--expose-gc', '--import', MEMORY_PROBE, ...command], {
    cwd: folder,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const [, origin] = await program.until(() => /console on (http:[^ "]+)\//.exec(program.output));
  const subject: GatewaySubject = {
    name: 'gateway',
    calls: 'session',
    host: SUBJECT_HOST,
    port: SUBJECT_PORT,
    pids: [program.pid],
    stop: () => program.stop(),
    async memory() {
      program.child.send('memory');
      return (await once(program.child, 'message'))[0];
    },
    async metric(name) {
      const text = await (await fetch(`${origin}/metrics`)).text();
      const series = [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, 'gm'))];
      return series.reduce((sum, [, value]) => sum + Number(value), 0);
    },
  };
  return subject;
}

/** The gateway as it is shipped: a `serve` process from compiled code, with default settings. */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cp, mkdtemp, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generate } from 'selfsigned';
import { buildConsole } from '../../scripts/build-console.js';
import type { MasterKey } from '../../src/mcptt/keys/derive.js';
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
import { cskOf, spkOf } from '../load/protection.js';
import type { Certificate } from '../load/sip-link.js';
import type { Settings } from '../support/bench.js';
import { Program } from '../support/processes.js';
import { SUBJECT_HOST, SUBJECT_PORT, type Subject } from './subject.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const MEMORY_PROBE = new URL('./memory-probe.js', import.meta.url).href;

/** What a benchmark may change from the default settings. */
export interface Variant {
  name?: string;
  /** In the policy, where not the usual number. */
  users?: number;
  /** In the policy, besides each generator's own. */
  talkGroups?: number;
  kernel?: boolean;
  betweenServers?: boolean;
  /** TLS on both interfaces, and a key for each user and server. */
  secure?: boolean;
  /** The JSON Web Key Set that access tokens are checked against. */
  tokenKeys?: string;
  env?: Record<string, string>;
}

export interface GatewaySubject extends Subject {
  /** The longest that signalling's event loop has stood still since this was last asked, in ms. */
  longestPause(): Promise<number>;
  /** After a full garbage collection, in bytes. */
  memory(): Promise<{ heap: number; rss: number }>;
  /** The sum of a metric's series. */
  metric(name: string): Promise<number>;
}

/** Compiles into `folder`, so that the checkout's own compiled code is neither used nor changed. */
export async function buildPackage(folder: string) {
  const compiler = join(ROOT, 'node_modules/typescript/bin/tsc');
  execFileSync(process.execPath, [compiler, '--noCheck', '--outDir', join(folder, 'dist')], {
    cwd: ROOT,
    stdio: 'inherit',
  });
  await buildConsole();
  for (const name of ['package.json', 'bin', 'dist/console', 'dialects'])
    await cp(join(ROOT, name), join(folder, name), { recursive: true });
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

async function makeCertificate(): Promise<Certificate> {
  const altNames = [SUBJECT_HOST, serverHost(1)].map((ip) => ({ type: 7 as const, ip }));
  const made = await generate([{ name: 'commonName', value: 'bench' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() - 60_000),
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  return { cert: made.cert, key: made.private };
}

const provisioned = ({ id, key }: MasterKey) => ({ id: id.toString(16), key: key.toString('hex') });

function configuration({ media }: Settings, variant: Variant) {
  const { users: userCount = USERS, talkGroups = 0, kernel, betweenServers, secure, tokenKeys } = variant;
  const users = Array.from({ length: userCount }, (_, index) => userOf(index));
  const scheme = secure ? 'tls' : 'udp';
  const tls = secure ? { certificate: 'cert.pem', key: 'key.pem', ca: 'cert.pem' } : undefined;
  const protection = secure ? { required: true } : undefined;
  const numbers = Array.from({ length: GENERATORS }, (_, index) => index + 1);
  const county = (n: number) => ({
    role: 'controlling',
    interface: 'boundary',
    sources: serverHost(n),
    address: `${scheme}://${serverHost(n)}:${SIP_PORT}`,
    identity: `sip:controlling@county-${n}.example.org`,
    serves: `sip:*@county-${n}.example.org`,
    protection,
  });
  const gateway = {
    version: 1,
    identity: 'sip:mcptt@metro.example.org',
    interfaces: {
      access: { listen: `${scheme}://${SUBJECT_HOST}:${SUBJECT_PORT}`, tls },
      boundary: { listen: `${scheme}://${SUBJECT_HOST}:${SUBJECT_PORT + 1}`, tls },
    },
    media: { address: SUBJECT_HOST, ports: '20000-55999', kernel, ...media },
    http: { listen: '127.0.0.1:0' },
    peers: {
      'metro-ims': {
        interface: 'access',
        sources: numbers.map(clientHost),
        address: `${scheme}://${clientHost(1)}:${SIP_PORT}`,
        serves: 'sip:*@metro.example.org',
        protection,
        ...(betweenServers
          ? { role: 'participating', identity: 'sip:participating@metro.example.org' }
          : { role: 'access', authentication: 'asserted' }),
      },
      ...Object.fromEntries(numbers.map((n) => [`county-${n}`, county(n)])),
    },
    policy: 'policy.yaml',
    authorisation: tokenKeys && { keys: 'token-keys.json' },
    keys: secure && {
      provisioned: [
        ...users.map((user) => ({ ...provisioned(cskOf(user)), user: user.id })),
        ...numbers.map((n) => ({ ...provisioned(spkOf(n)), peer: `county-${n}` })),
      ],
    },
  };
  const groups = [...numbers.map(groupOf), ...Array.from({ length: talkGroups }, (_, n) => talkGroup(n))];
  const policy = {
    version: 1,
    users: Object.fromEntries(
      users.map(({ id, sip }) => [id, { sip, agency: 'metro-police', 'answer-mode': 'automatic' }]),
    ),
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

export async function startGateway(settings: Settings, variant: Variant = {}) {
  const { env, tokenKeys = '' } = variant;
  const tls = variant.secure ? await makeCertificate() : undefined;
  const folder = await mkdtemp(join(settings.folder, 'gateway-'));
  for (const [name, content] of Object.entries(configuration(settings, variant)))
    await writeFile(join(folder, `${name}.yaml`), JSON.stringify(content, undefined, 1));
  for (const [name, text] of Object.entries({
    'cert.pem': tls?.cert,
    'key.pem': tls?.key,
    'token-keys.json': tokenKeys,
  }))
    if (text) await writeFile(join(folder, name), text);
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('OTEL_'));
  const command = [join(settings.packageFolder, 'bin/mcptt-gateway.js'), 'serve', '--config', 'gateway.yaml'];
  const program = new Program(
    process.execPath,
    [...settings.nodeOptions, '--expose-gc', '--import', MEMORY_PROBE, ...command],
    {
      cwd: folder,
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    },
  );
  const [, origin] = await program.until(() => /console on (http:[^ "]+)\//.exec(program.output));
  const ask = async (question: string) => {
    program.child.send(question);
    return (await once(program.child, 'message'))[0];
  };
  const subject: GatewaySubject = {
    name: variant.name ?? 'gateway',
    calls: variant.betweenServers ? 'between-servers' : 'session',
    tls,
    host: SUBJECT_HOST,
    port: SUBJECT_PORT,
    pids: [program.pid],
    stop: () => program.stop(),
    memory: () => ask('memory'),
    longestPause: () => ask('longest-pause'),
    async metric(name) {
      const text = await (await fetch(`${origin}/metrics`)).text();
      const series = [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, 'gm'))];
      return series.reduce((sum, [, value]) => sum + Number(value), 0);
    },
  };
  return subject;
}

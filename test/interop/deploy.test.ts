/**
 * What can be checked of deploy/ without a container engine. Needs Debian's docker-compose, kamailio, prometheus and
 * systemd. cluster.test.ts runs the configurations, and package.test.ts the Dockerfile's steps.
 */
import { spawn, spawnSync } from 'node:child_process';
import { cpSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { StatefulSet } from 'kubernetes-models/apps/v1';
import { NetworkPolicy } from 'kubernetes-models/networking.k8s.io/v1';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1';
import { ConfigMap, Service } from 'kubernetes-models/v1';
import t from 'tap';
import { parse, parseAllDocuments } from 'yaml';
import { checkConfig } from '../../src/cli/config-files.js';
import { loadConfig } from '../../src/config/load.js';
import { composeServices, DEPLOY, deployed, SECRETS } from '../support/deploy.js';
import { own, tempFolder } from '../support/gateway-process.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';
import { freePlace } from '../support/sipp.js';
import { until } from '../support/until.js';

t.setTimeout(300_000);
const services = composeServices();
const config = await loadConfig(join(DEPLOY, 'gateway.yaml'), services['gateway-1'].environment);
const drainSeconds = config.timers.drain / 1000;
const { first, last } = config.media.ports;
const files = last - first + 1 + config.limits.connections;

function run(program: string, words: string[], env = {}) {
  const PATH = `${process.env.PATH}:/usr/sbin`;
  const result = spawnSync(program, words, {
    cwd: DEPLOY,
    encoding: 'utf8',
    env: { ...process.env, PATH, ...env },
  });
  if (result.status !== 0)
    throw new Error(`${program} ${words.join(' ')}: ${result.error ?? result.stdout + result.stderr}`);
  return result.stdout + result.stderr;
}

t.test('the gateway configurations load, and differ only in the boundary', async (t) => {
  t.ok(await checkConfig(config));
  const [plain, other] = ['gateway.yaml', 'gateway-drachtio.yaml'].map((file) => parse(deployed(file)));
  t.same({ ...other, interfaces: { ...other.interfaces, boundary: plain.interfaces.boundary } }, plain);
  const loaded = await loadConfig(join(DEPLOY, 'gateway-drachtio.yaml'), services['gateway-2'].environment);
  t.equal(loaded.interfaces.boundary.drachtio.secret, services.drachtio.environment.DRACHTIO_SECRET);
});

t.test('compose.yaml', async (t) => {
  t.match(run('docker-compose', ['--file', 'compose.yaml', 'config'], SECRETS), 'gateway-2:');
  const text = ['compose.yaml', 'kamailio/dispatcher.list', 'drachtio/drachtio.conf.xml']
    .map(deployed)
    .join();
  const elsewhere = text.match(/\b(?!127\.)\d+\.\d+\.\d+\.\d+\b/g);
  t.same(elsewhere, ['0.0.0.0'], "every address is on loopback, but Jaeger's inside its own network");
  t.notOk(services.jaeger.network_mode);
  for (const { image } of Object.values(services))
    if (image) t.match(image, /:(\$\{\w+:-)?\d/, `${image} is pinned`);
  for (const node of ['gateway-1', 'gateway-2']) {
    t.ok(services[node].depends_on.includes('kamailio'), `Kamailio is stopped after ${node} has drained`);
  }
  for (const port of Object.values(services).flatMap(({ ports = [] }) => ports))
    t.match(port, /^127\.0\.0\.1:/);
  for (const { stop_grace_period, ulimits } of [services['gateway-1'], services['gateway-2']]) {
    t.ok(parseInt(stop_grace_period) > drainSeconds && ulimits.nofile.soft > files);
  }
});

t.test('kamailio.cfg', async (t) => {
  const words = ['-c', '-f', join(DEPLOY, 'kamailio/kamailio.cfg')];
  t.match(run('kamailio', words, services.kamailio.environment), 'config file ok');
  t.ok(Number(services.kamailio.environment.FAILOVER_MS) > 3 * config.timers.t1);
});

t.test('the systemd unit', async (t) => {
  const unit = 'systemd/mcptt-gateway.service';
  t.notMatch(run('systemd-analyze', ['verify', unit]), 'mcptt-gateway');
  t.match(
    run('systemd-analyze', ['security', '--offline=true', '--threshold=20', unit]),
    /exposure level.* OK/,
  );
  const setting = (name: string) => Number(new RegExp(`^${name}=(\\d+)$`, 'm').exec(deployed(unit))[1]);
  t.ok(setting('TimeoutStopSec') > drainSeconds && setting('LimitNOFILE') > files);
});

const KINDS = { StatefulSet, Service, PodDisruptionBudget, NetworkPolicy, ConfigMap };
function validate(t, manifest) {
  const model = new KINDS[manifest.kind](manifest);
  t.doesNotThrow(() => model.validate(), `${manifest.kind} ${manifest.metadata.name} fits its schema`);
}

t.test('the Kubernetes manifests', async (t) => {
  const { resources } = parse(deployed('kustomization.yaml'));
  t.same(
    [...resources, 'kubernetes/host-network.yaml'].sort(),
    readdirSync(join(DEPLOY, 'kubernetes')).map((name) => `kubernetes/${name}`),
  );
  const manifests = resources.map((file) => parse(deployed(file)));
  for (const manifest of manifests) validate(t, manifest);
  const byKind = Object.fromEntries(manifests.map((manifest) => [manifest.kind, manifest.spec]));
  const pod = byKind.StatefulSet.template.spec;
  const [{ ports, env }] = pod.containers;
  t.ok(pod.terminationGracePeriodSeconds > drainSeconds);
  const listening = Object.entries(config.interfaces).map(([name, { listen }]) => [name, listen[0].port]);
  t.same(
    ports.map(({ name, containerPort }) => [name, containerPort]),
    [...listening, ['http', config.http.listen.port]],
  );
  const range = byKind.NetworkPolicy.ingress.flatMap((rule) => rule.ports).find(({ endPort }) => endPort);
  t.equal(env.find(({ name }) => name === 'MEDIA_PORTS').value, `${range.port}-${range.endPort}`);
});

const noKubectl = spawnSync('kubectl', ['version', '--client']).status !== 0 && 'kubectl is not installed';
t.test('kustomize builds them, with the patch for the host network', { skip: noKubectl }, async (t) => {
  const folder = tempFolder(t);
  cpSync(DEPLOY, folder, { recursive: true });
  writeFileSync(
    join(folder, 'kustomization.yaml'),
    deployed('kustomization.yaml').replace(/^# (?=patches| {2})/gm, ''),
  );
  const manifests = parseAllDocuments(run('kubectl', ['kustomize', folder])).map((document) =>
    document.toJS(),
  );
  for (const manifest of manifests) validate(t, manifest);
  const pod = manifests.find(({ kind }) => kind === 'StatefulSet').spec.template.spec;
  t.equal(pod.hostNetwork, true);
  t.same(
    pod.volumes.map(({ configMap }) => configMap.name),
    manifests.filter(({ kind }) => kind === 'ConfigMap').map(({ metadata }) => metadata.name),
  );
});

t.test('the alert rules pass their own tests', async (t) => {
  t.match(run('promtool', ['check', 'rules', 'monitoring/alerts.yaml']), 'SUCCESS');
  t.match(run('promtool', ['test', 'rules', 'monitoring/alerts.test.yaml']), 'SUCCESS');
});

t.test(
  'Prometheus scrapes a gateway, and has every metric and label that a rule or panel names',
  async (t) => {
    const rig = await startRig(t, { config: { http: { token: SECRETS.HTTP_TOKEN } } });
    const call = await rig.alice.call(GROUPS.mutualAid);
    await call.takeFloor();
    await call.leave();
    await refusal(rig.carol.call(GROUPS.mutualAid));
    await rig.bob.publishAffiliation([]);
    const { emit } = rig.gateway.bus;
    emit({ type: 'drop', plane: 'sip', reason: 'hand-over' });
    emit({ type: 'peer-health', peer: 'county', address: 'udp://127.0.0.1:1', up: false });
    emit({ type: 'finding', peer: 'county', code: 'example', activity: 'none' });
    const exposed = await (
      await fetch(rig.url('/metrics'), { headers: { Authorization: `Bearer ${SECRETS.HTTP_TOKEN}` } })
    ).text();

    const folder = tempFolder(t);
    cpSync(join(DEPLOY, 'monitoring'), folder, { recursive: true });
    writeFileSync(join(folder, 'http-token'), SECRETS.HTTP_TOKEN);
    const scrape = deployed('monitoring/prometheus.yaml').replace(
      /targets: .*/,
      `targets: ['${new URL(rig.url('/')).host}']`,
    );
    writeFileSync(join(folder, 'prometheus.yaml'), scrape.replaceAll('15s', '2s'));
    const origin = `127.0.0.1:${(await freePlace('127.0.0.1')).port}`;
    const words = [
      '--config.file=prometheus.yaml',
      '--storage.tsdb.path=data',
      `--web.listen-address=${origin}`,
    ];
    void own(t, spawn('prometheus', words, { cwd: folder, stdio: 'ignore' }));
    const query = async (text: string) =>
      (await fetch(`http://${origin}/api/v1/query?query=${encodeURIComponent(text)}`)).json();
    const up = () => query('up{job="mcptt-gateway"} == 1').catch(() => undefined);
    await until(async () => (await up())?.data?.result.length, 'a scrape', 120_000);

    const panels = JSON.parse(deployed('monitoring/dashboard.json')).panels.flatMap(({ targets }) => targets);
    const [{ rules }] = parse(deployed('monitoring/alerts.yaml')).groups;
    for (const { expr, legendFormat = '', annotations } of [...panels, ...rules]) {
      const text = expr.replaceAll('$__rate_interval', '1m').replaceAll('$instance', '.*');
      t.equal((await query(text)).status, 'success', text);
      const labels = new Set();
      for (const name of text.match(/\b(?:mcptt|process)_\w+|\bup\b/g)) {
        const series = (await query(name)).data.result;
        for (const { metric } of series) for (const label of Object.keys(metric)) labels.add(label);
        // Nothing was lost, so that counter is declared but has no series.
        if (name === 'mcptt_telemetry_lost_total' && exposed.includes(`# TYPE ${name} `))
          labels.add('output').add('instance');
        else t.ok(series.length > 0, name);
      }
      const used = [
        ...[...text.matchAll(/(\w+)=~?"/g)].map(([, label]) => label),
        ...[...text.matchAll(/by \(([^)]*)\)/g)].flatMap(([, list]) => list.split(', ')),
        ...[...(annotations?.summary ?? legendFormat).matchAll(/(\w+) ?\}\}/g)].map(([, label]) => label),
      ];
      t.same(
        used.filter((label) => !labels.has(label)),
        [],
        'its labels exist',
      );
    }
  },
);

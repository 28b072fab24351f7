/** The console and an HTML report, in headless Chromium. */
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import t from 'tap';
import { SERVICE_ID } from '../../src/lab/cast.js';
import { GROUP, invite } from '../inspect/messages.js';
import { makeCertificates } from '../support/certificates.js';
import { runCli, tempFolder } from '../support/gateway-process.js';
import { startProvider } from '../support/openid-provider.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';

const HOSTILE = '<img src=x onerror=alert(1)></script>';
const TOKEN = 'console-token';

const executablePath = process.env.PATH.split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find(existsSync);
if (!executablePath) throw new Error('these tests need chromium on PATH');
const args = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];
const browser = await chromium.launch({ executablePath, args });
t.teardown(() => browser.close());

/** `trouble` gathers script errors, dialogs, and requests for anything that is not the page's own. */
async function open(t, url, { at = '', width = 1440, alsoFrom = url } = {}) {
  const page = await browser.newPage({ viewport: { width, height: 900 }, ignoreHTTPSErrors: true });
  t.teardown(() => page.close());
  page.setDefaultTimeout(30_000);
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on(
    'console',
    (message) =>
      message.type() === 'error' && !/status of 401/.test(message.text()) && trouble.push(message.text()),
  );
  page.on(
    'dialog',
    (dialog) => (dialog.type() === 'confirm' || trouble.push(dialog.message()), dialog.accept()),
  );
  page.on(
    'request',
    (request) =>
      [url, alsoFrom].some((own) => request.url().startsWith(own)) ||
      /^(data|blob):/.test(request.url()) ||
      trouble.push(request.url()),
  );
  await page.goto(url + at);
  const shows = async (selector, hasText) => {
    await page.locator(selector, { hasText }).first().waitFor();
    t.pass(`${selector} shows ${hasText}`);
  };
  return { page, trouble, shows };
}

async function tabTo(page, selector) {
  for (let presses = 0; presses < 40; presses++) {
    if (await page.locator(`${selector}:focus`).count()) return;
    await page.keyboard.press('Tab');
  }
  throw new Error(`the Tab key never reaches ${selector}`);
}

t.test('a live call from a caller named with HTML, by keyboard, then as a report', async (t) => {
  const rig = await startRig(t, { dialects: { client: 'mcop' } });
  const { page, trouble, shows } = await open(t, rig.url('/'), { at: '#calls' });
  await shows('.items', 'None yet');

  const raw = await rig.rawSocket();
  const named = {
    From: `"${HOSTILE}\u202eecila" <${rig.bob.sipId}>;tag=a`,
    'P-Asserted-Identity': `<${rig.bob.sipId}>`,
  };
  const Via = `SIP/2.0/UDP 127.0.0.1:${raw.hop.port};branch=z9hG4bK1`;
  const edit = (body) =>
    body.replace(GROUP, GROUPS.tactical).replace('m=application', 'a=rtpmap:99 AMR-WB/16000\r\n$&');
  raw.send(
    invite({ headers: { ...named, Via }, edit })
      .toString()
      .replace('sip:mcptt@example.org', SERVICE_ID),
  );
  await shows('.item', HOSTILE);
  // A direction control is spelt out, or the rest of this name would read as alice.
  await shows('.facts', `${HOSTILE}\\u202eecila`);
  await shows('.callout', 'refused by rule restricted-groups-stay-closed');

  const headers = { Subject: HOSTILE, 'Accept-Contact': null };
  const call = await rig.alice.call(GROUPS.mutualAid, { headers, urgency: 'emergency' });
  const leg = await rig.server.nextLeg();
  await call.takeFloor();
  call.speak(5);
  leg.send('FloorRevoke', { rejectCause: { cause: 2, phrase: HOSTILE }, floorIndicator: 0x1400 });
  await shows('.item', 'emergency');

  await page.keyboard.press('/');
  await page.keyboard.type('alice');
  await page.locator('.item', { hasText: 'bob' }).waitFor({ state: 'detached' });
  await tabTo(page, '.item');
  await page.keyboard.press('Enter');
  await shows('.findings', 'missing-feature-tag');
  await shows('.turns', 'revoked');
  await shows('.message', HOSTILE);

  await tabTo(page, 'button.rung');
  const last = await page
    .locator('button.rung')
    .evaluateAll((rungs) => rungs.findIndex((rung) => rung.textContent.includes('Floor Revoke')));
  for (let step = 0; step < last; step++) await page.keyboard.press('ArrowDown');
  await shows('.message tr.removed del', '0x1400 (D emergency, F queueing)');
  await shows('.translations', 'dialect mcop');
  call.send('FloorQueuePositionRequest');
  await shows('.rung', 'Floor Queue Position Request');
  await shows('button.rung:focus', 'Floor Revoke');

  const folder = tempFolder(t);
  const [capture, report] = ['call.pcapng', 'call.html'].map((name) => join(folder, name));
  const download = page.waitForEvent('download');
  await page.getByRole('button', { name: 'Download pcapng' }).press('Enter');
  await (await download).saveAs(capture);
  t.equal(readFileSync(capture).readUInt32BE(0), 0x0a0d0d0a);
  await page.getByRole('button', { name: 'End call' }).press('Enter');
  await leg.ended();
  await shows('.account .badge', 'completed');
  await shows('.key', 'speech crossed');
  t.equal(await page.locator('.turns .spoken.heard').count(), 1);

  t.equal(await page.locator('img').count(), 0);

  t.equal((await runCli(t, ['analyze', capture, '--html', report])).code, 0);
  const saved = await open(t, pathToFileURL(report).href);
  await saved.shows('.message', HOSTILE);
  await saved.shows('.findings', 'missing-feature-tag');
  await saved.page.locator('button.rung', { hasText: 'Floor Revoke' }).first().click();
  await saved.shows('.message tr.removed del', 'D emergency');
  t.same([trouble, saved.trouble], [[], []]);
});

t.test('with a token: signing in, the live stream, and every other page', async (t) => {
  const rig = await startRig(t, { config: { http: { token: TOKEN } } });
  const { page, trouble, shows } = await open(t, rig.url('/'));
  const field = page.getByLabel('Token');
  await field.fill('wrong');
  await field.press('Enter');
  await shows('[role=alert]', 'refused that token');
  const stream = page.waitForEvent('websocket');
  await field.fill(TOKEN);
  await field.press('Enter');
  const changed = (await stream).waitForEvent('framereceived');
  await shows('.status', /^ready$/);

  await rig.alice.preEstablish({ headers: { 'Accept-Contact': null } });
  await rig.alice.authorise();
  await rig.alice.affiliate(GROUPS.chat);
  await changed;
  for (const [name, text] of Object.entries({
    Sessions: rig.alice.id,
    Affiliations: GROUPS.chat,
    Users: 'mcptt-lab/standard',
    Peers: 'county',
    Decisions: 'police-may-work',
    Findings: 'missing-feature-tag',
  })) {
    await page.getByRole('link', { name, exact: true }).press('Enter');
    await shows('h2', name);
    await shows('.grid', text);
  }
  await page.locator('.grid a').first().click();
  await shows('.facts', 'pre-established-session');

  await page.getByRole('link', { name: 'Explain', exact: true }).click();
  await page.locator('[name=user]').fill(rig.alice.id);
  await page.locator('[name=group]').fill(GROUPS.tactical);
  await page.keyboard.press('Enter');
  await shows('.answer', 'Refused by restricted-groups-stay-closed');
  t.same(trouble, []);
});

t.test('signing in through an OpenID provider over HTTPS, as a viewer and as an operator', async (t) => {
  const [provider, { loopback }] = [await startProvider(t), await makeCertificates(t)];
  const rig = await startRig(t, { config: { http: { tls: loopback.files, oidc: provider.section } } });
  provider.admit(rig.gateway.consoleUrl);
  await rig.alice.call(GROUPS.mutualAid);
  const signIn = async (login) => {
    const opened = await open(t, rig.gateway.consoleUrl, { at: '#calls', alsoFrom: provider.section.issuer });
    await opened.page.getByRole('link', { name: 'Sign in' }).click();
    await opened.page.locator('[name=login]').fill(login);
    await opened.page.keyboard.press('Enter');
    return opened;
  };
  await (await signIn('visitor')).shows('[role=alert]', 'has no role');

  const viewer = await signIn('watcher');
  await viewer.shows('.actions', 'Download pcapng');
  t.equal(await viewer.page.getByRole('button', { name: 'End call' }).count(), 0);

  const { page, shows, trouble } = await signIn('duty');
  await shows('.caller', 'duty, operator');
  await page.getByRole('button', { name: 'End call' }).click();
  await shows('.account .badge', 'completed');
  t.match(await rig.event('admin-action', ({ action }) => action === 'end-call'), {
    author: 'duty',
    outcome: 'done',
  });
  await page.getByRole('button', { name: 'Sign out' }).click();
  await shows('.sign-in', 'Sign in with');
  t.same([trouble, viewer.trouble], [[], []]);
});

t.test('on a phone: from the first screen to a refusal, its explanation, a search and its CSV', async (t) => {
  const rig = await startRig(t);
  await rig.alice.call(GROUPS.mutualAid);
  await refusal(rig.bob.call(GROUPS.tactical));
  await rig.writeFile('policy.yaml', 'version: 1\nrules: 7\n');
  await rig.gateway.reload();
  const { page, shows, trouble } = await open(t, rig.url('/'), { width: 375 });
  const fits = async (name) =>
    t.ok(
      await page
        .locator('html, main, .activity')
        .evaluateAll((all) => all.every((one) => one.scrollWidth <= one.clientWidth + 1)),
      `${name} fits the width`,
    );
  await shows('.status', 'policy refused');
  await shows('.alarms', /policy\.yaml:2:\d+/);
  await shows('.problems', 'restricted-groups-stay-closed');
  await page.locator('.plot canvas').nth(3).waitFor();
  await fits('the overview');

  await page.getByRole('link', { name: 'bob → tactical' }).click();
  await shows('.message', 'Arrived: INVITE');
  await fits('a call');
  await page.getByRole('link', { name: 'Explain this refusal' }).click();
  await shows('.answer .callout', 'Refused by restricted-groups-stay-closed');
  t.equal(await page.locator('[name=user]').inputValue(), rig.bob.id);
  await fits('Explain');

  await page.getByRole('link', { name: 'Calls', exact: true }).click();
  await shows('.item', 'alice');
  await page.getByRole('button', { name: 'Filters' }).click();
  await page.getByLabel('Warning code').fill('109');
  await page.keyboard.press('Enter');
  await page.locator('.item', { hasText: 'alice' }).waitFor({ state: 'detached' });
  await shows('.item .cause', 'restricted-groups-stay-closed');
  const download = page.waitForEvent('download');
  await page.getByRole('button', { name: 'CSV' }).click();
  const csv = readFileSync(await (await download).path(), 'utf8');
  t.ok(csv.includes(rig.bob.id) && !csv.includes(rig.alice.id));
  t.same(trouble, []);

  await rig.gateway.close();
  await shows('.banner', 'does not answer');
});

t.test('watch mode is on every page, and talk bars show two talkers at once, one unheard', async (t) => {
  const rig = await startRig(t, { config: { peers: { county: { mode: 'watch' } } } });
  const call = await rig.bob.call(GROUPS.tactical);
  const leg = await rig.server.nextLeg();
  const multiTalker = 0x8080;
  leg.send('FloorGranted', { duration: 30, floorIndicator: multiTalker });
  leg.send('FloorTaken', { grantedPartyId: 'sip:frank@county.example.org', floorIndicator: multiTalker });
  await call.next('FloorTaken');
  const { page, shows } = await open(t, rig.url('/'), { at: '#calls' });
  await shows('.banner', 'the policy is not enforced for county');
  await shows('.item', 'would be refused');
  await shows('.turns', 'not heard');
  t.equal(await page.locator('.turns .bar.heard').count(), 0);
  const [first, second] = await Promise.all(
    (await page.locator('.turns .bar').all()).map((bar) => bar.boundingBox()),
  );
  t.ok(first.y < second.y && second.x < first.x + first.width, 'they overlap in time, on rows of their own');
});

/** The console and an HTML report, in headless Chromium. */
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import t from 'tap';
import { SERVICE_ID } from '../../src/lab/cast.js';
import { GROUP, invite } from '../inspect/messages.js';
import { runCli, tempFolder } from '../support/gateway-process.js';
import { GROUPS, startRig } from '../support/rig.js';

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
async function open(t, url) {
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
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
      request.url().startsWith(url) || /^(data|blob):/.test(request.url()) || trouble.push(request.url()),
  );
  await page.goto(url);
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
  const { page, trouble, shows } = await open(t, rig.url('/'));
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
  await shows('.overview .badge', 'completed');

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
  await rig.alice.affiliate(GROUPS.chat);
  await changed;
  for (const [name, text] of Object.entries({
    Sessions: rig.alice.id,
    Affiliations: GROUPS.chat,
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

  await page.getByRole('link', { name: 'Explain' }).click();
  await page.locator('[name=user]').fill(rig.alice.id);
  await page.locator('[name=group]').fill(GROUPS.tactical);
  await page.keyboard.press('Enter');
  await shows('.answer', 'Refused by restricted-groups-stay-closed');
  t.same(trouble, []);
});

import t from 'tap';
import { readAnswerMode } from '../../src/mcptt/answer-mode.js';
import {
  ACCEPT_CONTACT,
  FOCUS_TAGS,
  hasIcsi,
  hasMcpttTag,
  ICSI,
  isFocus,
} from '../../src/mcptt/feature-tags.js';
import { formatWarning, formatWarningText, parseWarnings } from '../../src/mcptt/warnings.js';
import { SipHeaders } from '../../src/sip/headers.js';

const warnings = (...Warning) => parseWarnings(SipHeaders.of({ Warning }));

t.test('warnings are written with the code inside the quotes', async (t) => {
  t.equal(
    formatWarning('pf.example.org', 120),
    '399 pf.example.org "120 user is not affiliated to this group"',
  );
  t.equal(formatWarning('pf', 100), '399 pf "100 function not allowed due to local policy"');
  t.equal(
    formatWarning('pf', 100, 'a "b"\r\n\\'),
    '399 pf "100 function not allowed due to a \\"b\\"  \\\\"',
  );
  t.equal(warnings(formatWarningText('pf', 'a, "b" \\'))[0].text, 'a, "b" \\');
});

t.test('warnings are matched by number', async (t) => {
  t.same(
    warnings(
      '399 cf:5060 "149 any text, at all", 301 cf "1500 bytes"',
      '120 cf "not affiliated"',
      '399 "111 x"',
      'junk',
    ),
    [
      { agent: 'cf:5060', code: 149, text: '149 any text, at all' },
      { agent: 'cf', code: undefined, text: '1500 bytes' },
      { agent: 'cf', code: 120, text: '120 not affiliated' },
      { agent: '', code: 111, text: '111 x' },
    ],
  );
});

t.test('feature tags are written one way and matched loosely', async (t) => {
  t.same(ACCEPT_CONTACT, [
    '*;+g.3gpp.mcptt;require;explicit',
    '*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit',
  ]);
  const merged = `*;g.3gpp.MCPTT;require;explicit+g.3gpp.icsi-ref="${ICSI}";require;explicit`;
  t.ok(hasMcpttTag(merged) && hasIcsi(merged));
  t.notOk(hasMcpttTag('*;+g.3gpp.mcptt-other') || hasIcsi('urn:urn-7:3gpp-service.ims.icsi.mcdata'));
  for (const contact of [`<sip:a@b>${FOCUS_TAGS}`, 'sip:a@b;IsFocus', '<sip:a@b;isfocus>'])
    t.ok(isFocus(contact), contact);
  for (const contact of ['<sip:isfocus@b>', '"x;isfocus;" <sip:a@b>', '<sip:a@b>;isfocus=false'])
    t.notOk(isFocus(contact), contact);
});

t.test('answer modes', async (t) => {
  t.same(['AUTO', 'Automatic', 'auto;require', 'manual', 'later', undefined].map(readAnswerMode), [
    'Auto',
    'Auto',
    'Auto',
    'Manual',
    undefined,
    undefined,
  ]);
});

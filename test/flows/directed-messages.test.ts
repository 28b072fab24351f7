/** The requests that direct another user: to select a group, or to call someone else. */
import t from 'tap';
import { allowing, FRANK, POSITIONS, startPosition, uri } from '../support/positions.js';
import { GROUPS, userNamed } from '../support/rig.js';

const { mutualAid, tactical } = GROUPS;
const BOB = userNamed('bob').id;
const [GRACE, CHIEF] = ['grace', 'chief'].map((name) => `sip:${name}@county.example.org`);
const fromFrank = uri('mcptt-calling-user-id', FRANK);

/** Each gives the request for a target, as a user and as a controlling server write it. */
const ROWS = [
  {
    name: 'group-selection-change',
    action: 'change-selected-group',
    warning: 155,
    targets: [mutualAid, tactical],
    sent: (group) => ({ params: uri('mcptt-request-uri', group), ext: '' }),
    received: (group) => ({ params: uri('mcptt-calling-group-id', group), ext: '' }),
    outcome: 'selected-group-change-outcome',
  },
  {
    name: 'transfer-private-call',
    action: 'transfer-call',
    warning: 170,
    targets: [GRACE, CHIEF],
    sent: (user) => ({ params: uri('mcptt-called-party-id', user), ext: '' }),
    outcome: 'transfer-call-outcome',
  },
  {
    name: 'forward-private-call',
    action: 'forward-call',
    warning: 173,
    targets: [GRACE, CHIEF],
    sent: (user) => ({ params: '', ext: `<forwarding-target-id>${user}</forwarding-target-id>` }),
    outcome: 'forwarding-call-outcome',
  },
];

function policyFor(...actions) {
  const { rules } = allowing(actions);
  return { rules: [...rules, { name: 'not-the-chief', effect: 'deny', other: CHIEF }] };
}

for (const position of POSITIONS) {
  t.test(`each crosses ${position} only by its own action, and for an allowed target`, async (t) => {
    const { rig, county, near, fromUser, toUser, refusedOut, refusedIn } = await startPosition(t, position, {
      protect: 'both',
    });
    for (const { name, action, warning, targets, sent, received = sent, outcome } of ROWS) {
      const type = `<request-type>${name}-request</request-type>`;
      const send = (target) =>
        fromUser('bob', { params: sent(target).params, ext: type + sent(target).ext, list: [FRANK] });
      const receive = (target) =>
        toUser('bob', { params: fromFrank + received(target).params, ext: type + received(target).ext });
      const response = `<response-type>${name}-response</response-type><${outcome}>success</${outcome}>`;
      const namesIn = ({ info }) => Object.values(info);
      const [open, closed] = targets;
      t.match(
        [await send(open), await receive(open)],
        [refusedOut(warning), refusedIn(warning)],
        `${name}: no rule`,
      );

      await rig.setPolicy(policyFor(action));
      t.match(
        [await send(closed), await receive(closed)],
        [refusedOut(warning), refusedIn(warning)],
        `${name}: denied`,
      );
      t.equal((await send(open)).status, 200);
      const crossed = await county.received('MESSAGE');
      t.same(namesIn(crossed).sort(), [`${name}-request`, BOB, open].sort());
      t.match(crossed.bodies.list.entries, [{ uri: FRANK }]);
      t.equal((await toUser('bob', { params: fromFrank, ext: response })).status, 200);
      t.equal((await near('bob').received('MESSAGE')).bodies.info.textOf(outcome), 'success');

      t.equal((await receive(open)).status, 200);
      t.same(
        namesIn(await near('bob').received('MESSAGE')).sort(),
        [`${name}-request`, BOB, FRANK, open].sort(),
      );
      t.equal((await fromUser('bob', { ext: response, list: [FRANK] })).status, 200);
      await county.received('MESSAGE');
      t.equal((await fromUser('bob', { ext: response, list: [FRANK] })).status, 403, 'one response only');
    }
  });

  t.test(`a forwarding ${position} can neither hide a second target nor blame another user`, async (t) => {
    const { county, fromUser, refusedOut } = await startPosition(t, position, {
      policy: policyFor('forward-call'),
    });
    const target = (user) => `<forwarding-target-id>${user}</forwarding-target-id>`;
    const forward = (ext, params = '') =>
      fromUser('bob', {
        params,
        ext: `<request-type>forward-private-call-request</request-type>${ext}`,
        list: [FRANK],
      });
    t.match(await forward(''), { status: 403, warning: 145 });
    t.equal((await forward(target(GRACE) + target(CHIEF))).status, 400);
    t.match(await forward(target(CHIEF), uri('mcptt-called-party-id', GRACE)), refusedOut(173));
    t.match(await forward(target(tactical)), refusedOut(173));
    await forward(`${target(GRACE)}<forwarded-by-mcptt-id>${CHIEF}</forwarded-by-mcptt-id>`);
    t.equal((await county.received('MESSAGE')).info.forwardedBy, BOB);
  });
}

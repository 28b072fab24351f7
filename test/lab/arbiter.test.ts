import fc from 'fast-check';
import t from 'tap';
import { DEFAULT_FLOOR_RULES, FloorArbiter, type Output, type Seat } from '../../src/lab/server/arbiter.js';

const seat = (user: string, traits: Partial<Seat> = {}): Seat => ({
  user,
  queueing: true,
  maxPriority: 15,
  receiveOnly: false,
  ssrc: user.charCodeAt(0),
  ...traits,
});

/** `b Deny 1`, `c QueuePositionInfo 2`. */
const brief = (outputs: Output<Seat>[]) =>
  outputs.map(({ to, type, fields }) =>
    [to.user, type.slice(5), fields.rejectCause?.cause ?? fields.queueInfo?.position ?? fields.grantedPartyId]
      .join(' ')
      .trim(),
  );

function floorOf(seats: Seat[], rules = DEFAULT_FLOOR_RULES) {
  const floor = new FloorArbiter(rules);
  for (const one of seats) floor.join(one);
  return floor;
}

const [a, b, c] = ['a', 'b', 'c'].map((user) => seat(user));

t.test('a free floor is granted, and idle again on release', async (t) => {
  const floor = floorOf([a, b]);
  t.same(
    floor.request(a, { priority: 3 }).map(({ fields }) => fields),
    [
      { duration: 30, ssrc: 97, floorPriority: 3 },
      { grantedPartyId: 'a', permissionToRequest: 1, sequenceNumber: 3, ssrc: 97 },
    ],
  );
  t.same(brief(floor.request(a)), ['a Granted'], 'a repeated request is granted again');
  t.same(brief(floor.release(a)), ['a Idle', 'b Idle']);
});

t.test('requests queue by priority, then by arrival', async (t) => {
  const d = seat('d');
  const floor = floorOf([a, b, c, d]);
  floor.request(a);
  t.same(brief(floor.request(b, { priority: 1 })), ['b QueuePositionInfo 1']);
  t.same(brief(floor.request(c, { priority: 1 })), ['c QueuePositionInfo 2']);
  t.same(brief(floor.request(d, { priority: 5 })), ['d QueuePositionInfo 1']);
  t.same(brief(floor.request(b, { priority: 1 })), ['b QueuePositionInfo 2'], 'a repeat keeps its place');
  t.same(brief(floor.release(b)), ['b Taken a'], 'a release withdraws the request');
  t.same(brief(floor.position(b)), ['b QueuePositionInfo 254']);
  t.same(brief(floor.release(a)), ['d Granted', 'a Taken d', 'b Taken d', 'c Taken d']);
  t.same(brief(floor.leave(d)), ['c Granted', 'a Taken c', 'b Taken c']);
});

t.test('each denial has its cause', async (t) => {
  const [plain, listener] = [seat('p', { queueing: false }), seat('l', { receiveOnly: true })];
  const floor = floorOf([a, b, c, plain, listener], { ...DEFAULT_FLOOR_RULES, queueLength: 1 });
  t.same(brief(floor.request(listener)), ['l Deny 5']);
  floor.request(a);
  floor.request(b);
  t.same(brief(floor.request(plain)), ['p Deny 1']);
  t.same(brief(floor.request(c)), ['c Deny 7']);
});

t.test('pre-emption revokes, and grants once the talker yields or its grace is over', async (t) => {
  const capped = seat('x', { maxPriority: 5 });
  const floor = floorOf([a, b, capped]);
  floor.request(a);
  t.same(brief(floor.request(capped, { priority: 200 })), ['x QueuePositionInfo 1'], 'priority is capped');
  t.same(brief(floor.request(b, { priority: 8 })), ['a Revoke 4']);
  t.same(brief(floor.graceOver()), ['b Granted', 'a Taken b', 'x Taken b']);
  t.same(brief(floor.graceOver()), []);
  t.same(brief(floor.request(a, { priority: 9 })), ['a QueuePositionInfo 1'], 'a pre-emptive talker stays');
});

t.test('an emergency pre-empts; an implicit request does not', async (t) => {
  const floor = floorOf([]);
  t.same(brief(floor.join(a, true)), ['a Granted']);
  t.same(brief(floor.join(b, true)), ['b QueuePositionInfo 1']);
  t.same(brief(floor.join(seat('p', { queueing: false }), true)), ['p Taken a']);
  t.same(brief(floor.request(b, { urgent: true })), ['a Revoke 4']);
});

t.test('whatever happens, only the talker was last told Granted, and releases empty the floor', async (t) => {
  const seats = [a, b, c, seat('p', { queueing: false })];
  const input = fc.tuple(
    fc.constantFrom('request', 'release', 'graceOver'),
    fc.constantFrom(...seats),
    fc.nat(12),
  );
  const holds = fc.property(fc.array(input, { maxLength: 40 }), (inputs) => {
    const floor = floorOf(seats);
    const talking = new Set<Seat>();
    for (const [name, who, priority] of inputs) {
      for (const { to, type } of floor[name](who, { priority })) {
        if (type === 'FloorGranted') talking.add(to);
        if (type === 'FloorTaken' || type === 'FloorIdle') talking.delete(to);
      }
      if (talking.size > 1 || [...talking][0] !== floor.talker) return false;
    }
    for (const who of seats) floor.release(who);
    return floor.talker === undefined;
  });
  t.doesNotThrow(() => fc.assert(holds, { seed: 1, numRuns: 300 }));
});

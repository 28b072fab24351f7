import type { Test } from 'tap';
import type { UserRecord } from '../../src/store/records.js';
import { StoreUnavailable, type Store } from '../../src/store/store.js';
import { until } from '../support/until.js';

export const ALICE = 'sip:alice@metro.example.org';

export function affiliatedTo(...groups: string[]): UserRecord {
  const clients = [{ client: 'urn:uuid:1', status: 'affiliated' as const }];
  return { bindings: [], publications: [], groups: groups.map((group) => ({ group, node: 'n', clients })) };
}

export const addGroup = (group: string) => (record: UserRecord | undefined) =>
  affiliatedTo(...(record?.groups.map((entry) => entry.group) ?? []), group);

/** What every store must do. `fresh` makes an empty one, and gives a function that opens it. */
export function storeContract(t: Test, fresh: (t: Test) => () => Promise<Store>) {
  t.test('a record is written, read, listed and deleted', async (t) => {
    const store = await fresh(t)();
    t.equal(store.users.get(ALICE), undefined);
    t.same(await store.users.update(ALICE, addGroup('fire')), affiliatedTo('fire'));
    t.same(store.users.get(ALICE), affiliatedTo('fire'));
    t.same([...store.users.entries()], [[ALICE, affiliatedTo('fire')]]);
    t.equal(store.registrations.get(ALICE), undefined, 'collections are apart');
    await store.users.update(ALICE, () => undefined);
    t.same([...store.users.entries()], []);
  });

  t.test('what was written, and what was deleted, stays so after reopening', async (t) => {
    const open = fresh(t);
    const first = await open();
    const keys = [ALICE, 'sip:zoë "/ 消防\n@x', '__proto__'];
    for (const key of [...keys, 'gone']) await first.users.update(key, addGroup(key));
    await first.users.update('gone', () => undefined);
    await first.close();
    const second = await open();
    t.same(new Map(second.users.entries()), new Map(keys.map((key) => [key, affiliatedTo(key)])));
    t.not(second.node, first.node);
    t.same([...second.nodes.keys()], [second.node]);
  });

  t.test('updates of one record made at once all take effect, in order', async (t) => {
    const store = await fresh(t)();
    const groups = Array.from({ length: 40 }, (_, index) => `g${index}`);
    await Promise.all(groups.map((group) => store.users.update(ALICE, addGroup(group))));
    t.same(store.users.get(ALICE), affiliatedTo(...groups));
  });

  t.test('a change that throws stores nothing and holds up nothing', async (t) => {
    const store = await fresh(t)();
    const refused = store.users.update(ALICE, () => {
      throw new RangeError('no');
    });
    const next = store.users.update(ALICE, addGroup('fire'));
    await t.rejects(refused, RangeError);
    t.same(await next, affiliatedTo('fire'));
  });

  t.test('listeners hear each change once, even if one of them throws', async (t) => {
    const store = await fresh(t)();
    const heard = [];
    store.users.onChange(() => {
      throw new Error('a faulty listener');
    });
    const remove = store.users.onChange((...change) => heard.push(change));
    await store.users.update(ALICE, addGroup('fire'));
    await store.users.update(ALICE, (same) => same);
    await store.users.update(ALICE, () => undefined);
    remove();
    await store.users.update(ALICE, addGroup('fire'));
    t.same(heard, [
      [ALICE, affiliatedTo('fire'), undefined],
      [ALICE, undefined, affiliatedTo('fire')],
    ]);
  });

  t.test('a key is claimed once', async (t) => {
    const store = await fresh(t)();
    const claims = await Promise.all(['a', 'a', 'b'].map((key) => store.claim(key, 60_000)));
    t.same(claims, [true, false, true]);
  });

  t.test('a node is listed with its card and its sessions', async (t) => {
    const store = await fresh(t)();
    let changes = 0;
    store.onNodesChange(() => changes++);
    store.describeNode({ boundary: 'udp://127.0.0.1:1' });
    await store.sessions.update(ALICE, () => [store.node]);
    t.same(store.nodes.get(store.sessions.get(ALICE)[0]), { boundary: 'udp://127.0.0.1:1' });
    t.equal(changes, 1);
  });

  t.test('live records are written behind the caller, and the next process inherits them', async (t) => {
    const open = fresh(t);
    const first = await open();
    const calls = first.live.collection('calls', 1);
    const call = { state: 'ringing' };
    let snapshots = 0;
    for (const state of ['ringing', 'answered', 'established']) {
      call.state = state;
      calls.put('a/1', () => (snapshots++, call));
    }
    calls.put('ended', () => call);
    first.live.collection('sessions', 1).put('a/1', () => 'a session');
    t.equal(snapshots, 0, "nothing is done on the caller's path");
    await until(() => snapshots > 0);
    calls.delete('ended');
    await first.close();
    t.equal(snapshots, 1, 'changes in a row make one snapshot');

    const second = await open();
    const again = second.live.collection('calls', 1);
    t.strictSame(again.inherited(), new Map([['a/1', { state: 'established' }]]));
    t.equal(again.inherited().size, 0, 'they are given once');
    again.delete('a/1');
    await second.close();

    const { live } = await open();
    t.equal(live.collection('calls', 1).inherited().size, 0);
    t.strictSame(live.collection('sessions', 1).inherited(), new Map([['a/1', 'a session']]));
  });

  t.test('freezing keeps live records as they are, however many', async (t) => {
    const open = fresh(t);
    const first = await open();
    const calls = first.live.collection('calls', 1);
    const keys = Array.from({ length: 2500 }, (_, index) => `call ${index}`);
    let state = 'established';
    for (const key of keys) calls.put(key, () => state);
    const frozen = first.live.freeze();
    state = 'ended';
    calls.delete(keys[0]);
    t.equal(await frozen, true);
    await first.close();
    const found = (await open()).live.collection('calls', 1).inherited();
    t.same([found.size, new Set(found.values())], [2500, new Set(['established'])]);
  });

  t.test('a live record of another version, or whose snapshot throws, is dropped', async (t) => {
    const open = fresh(t);
    const first = await open();
    first.live.collection('calls', 2).put('newer', () => 'x');
    const sessions = first.live.collection('sessions', 1);
    for (const key of ['sound', 'faulty']) sessions.put(key, () => 'x');
    await first.live.flush();
    sessions.put('faulty', () => JSON.parse('{'));
    await first.close();
    const { live } = await open();
    t.equal(live.collection('calls', 1).inherited().size, 0);
    t.same([...live.collection('sessions', 1).inherited().keys()], ['sound']);
  });

  t.test('closing finishes the writes under way and refuses later ones', async (t) => {
    const open = fresh(t);
    const store = await open();
    const write = store.users.update(ALICE, addGroup('fire'));
    await Promise.all([store.close(), store.close(), write]);
    await t.rejects(store.users.update(ALICE, addGroup('late')), StoreUnavailable);
    t.same((await open()).users.get(ALICE), affiliatedTo('fire'));
  });
}

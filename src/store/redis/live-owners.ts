/**
 * Who owns which live records in Redis.
 *
 *   <prefix>:owners        node -> "<time of its last heartbeat, by Redis's clock> <its addresses, as JSON>"
 *   <prefix>:live:<node>   that node's records
 *   <prefix>:taken:<node>  says that another process took them. While it is there, Redis refuses the node's writes
 *
 * Records change hands in one script, which fails if the owner has been heard from since it was found silent. So of all
 * the processes that want a dead node's records, exactly one gets them.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { RedisConfig } from '../../config/sections/state.js';
import { UsageError } from '../../runtime/errors.js';
import { LiveRecords, type Rows } from '../live-records.js';
import { StoreUnavailable } from '../store.js';
import type { RedisLink } from './collection.js';
import { pairs } from './server.js';

/** Long enough for any node that was cut off to have come back or been restarted. */
const TAKEN_FOR_SECONDS = 30 * 24 * 3600;
/** A node that is still connected counts as dead, to a successor, after this many heartbeats of silence. */
const SILENT_BEATS = 2.5;
/** After an outage, the others get this many heartbeats to reconnect before their silence counts. */
const BEATS_TO_RECONNECT = 4;

const NOW = `
local time = redis.call('TIME')
local now = string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000))`;

/** KEYS: owners, our taken. ARGV: our node, our addresses (empty only to look), then nodes that we know to be alive. */
const BEAT = `${NOW}
local taken = redis.call('GET', KEYS[2])
if taken then return taken end
if ARGV[2] ~= '' then redis.call('HSET', KEYS[1], ARGV[1], now .. ' ' .. ARGV[2]) end
for i = 3, #ARGV do
  local entry = redis.call('HGET', KEYS[1], ARGV[i])
  if entry then redis.call('HSET', KEYS[1], ARGV[i], now .. string.match(entry, ' .*')) end
end
return {now, redis.call('HGETALL', KEYS[1])}`;

/** KEYS: our records, our taken. ARGV: paths and rows; an empty row deletes. */
const WRITE = `
local taken = redis.call('GET', KEYS[2])
if taken then return taken end
for i = 1, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
  else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
return false`;

/**
 * KEYS: owners, its records, its taken, our records.
 * ARGV: its node, its entry as we saw it, why, its channel, our node, our addresses.
 */
const TAKE = `${NOW}
if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return false end
redis.call('HSET', KEYS[1], ARGV[5], now .. ' ' .. ARGV[6])
local rows = redis.call('HGETALL', KEYS[2])
local taken = {ARGV[3]}
for i = 1, #rows, 2 do
  if ARGV[3] == 'replaced' then redis.call('HSET', KEYS[4], rows[i], rows[i + 1])
  else taken[#taken + 1] = rows[i] end
end
if #rows > 0 or ARGV[3] == 'replaced' then
  redis.call('SET', KEYS[3], cjson.encode(taken), 'EX', ${TAKEN_FOR_SECONDS})
  redis.call('PUBLISH', ARGV[4], 'taken')
end
redis.call('DEL', KEYS[2])
redis.call('HDEL', KEYS[1], ARGV[1])
return rows`;

/** Why a node's records were taken, and for `ended` which ones. */
type Taken = readonly [why: 'replaced' | 'ended', ...paths: string[]];

interface Owner {
  readonly node: string;
  readonly entry: string;
  readonly silentMs: number;
  readonly addresses: readonly string[];
}

export class LiveOwners {
  readonly records: LiveRecords;
  /** This node alone listens to it, so the number of its listeners also says whether the node is connected. */
  readonly channel: string;
  /** Whether a node that Redis does not hear is known to be alive. */
  isAlive: (node: string) => boolean = () => false;
  readonly #link: RedisLink;
  readonly #config: RedisConfig;
  readonly #node: string;
  readonly #addresses: readonly string[];
  readonly #predecessors: string[] = [];
  #others: readonly Owner[] = [];
  #beatsSinceJoining = 0;
  /** Until it has found its addresses free, a process is not listed, or two that start together would refuse each other. */
  #isListed = false;
  #closed = false;

  constructor(link: RedisLink, config: RedisConfig, node: string, addresses: readonly string[]) {
    this.#link = link;
    this.#config = config;
    this.#node = node;
    this.#addresses = addresses;
    this.channel = this.#channelOf(node);
    const paths = (): Promise<string[]> => link.run(() => link.redis.hkeys(this.#key('live', node)));
    this.records = new LiveRecords({ write: (changes) => this.#write(changes), paths }, link.report);
  }

  /** On each new connection, before anything is written: learns whether this node's records are still its own. */
  async rejoin(): Promise<void> {
    this.#beatsSinceJoining = 0;
    // A replica that became the primary may not have heard of the takeover.
    for (const node of this.#predecessors) {
      const taken = JSON.stringify(['replaced'] satisfies Taken);
      await this.#link.redis.set(this.#key('taken', node), taken, 'EX', TAKEN_FOR_SECONDS);
      await this.#link.redis.hdel(this.#key('owners'), node);
      await this.#link.redis.del(this.#key('live', node));
    }
    await this.#signIn();
  }

  /** At start: takes the records of whichever node had these addresses. Throws if that node is still alive. */
  async takeOver(): Promise<void> {
    const { heartbeat } = this.#config;
    const firstSeen = new Map<string, string>();
    for (;;) {
      const rival = this.#others.find(({ addresses }) =>
        addresses.some((each) => this.#addresses.includes(each)),
      );
      if (!rival) break;
      const isConnected = (await this.#link.redis.publish(this.#channelOf(rival.node), 'hello')) > 0;
      if (!isConnected || rival.silentMs > SILENT_BEATS * heartbeat) {
        const rows = await this.#take(rival, 'replaced');
        if (rows) this.#predecessors.push(rival.node);
        if (rows) this.records.inherit(rows);
      } else if ((firstSeen.get(rival.node) ?? rival.entry) !== rival.entry) {
        const shared = rival.addresses.find((each) => this.#addresses.includes(each)) ?? '';
        throw new UsageError(`the node ${rival.node} is running on the same address, ${shared}`);
      } else {
        firstSeen.set(rival.node, rival.entry);
        await sleep(heartbeat / 10);
      }
      await this.#signIn();
    }
    this.#isListed = true;
    await this.#signIn();
  }

  /** Says that this node is alive, and takes the records of any that has been silent for too long. */
  async beat(): Promise<void> {
    await this.#signIn();
    if (++this.#beatsSinceJoining < BEATS_TO_RECONNECT) return;
    for (const owner of this.#others) {
      if (this.#closed || owner.silentMs < this.#config['takeover-wait'] || this.isAlive(owner.node))
        continue;
      const rows = await this.#take(owner, 'ended');
      if (!rows || rows.size === 0) continue;
      const message = `nothing has taken over from the node ${owner.node}, so this node ends what it held (${rows.size} records)`;
      this.#link.report({ type: 'notice', level: 'warn', message });
      this.records.announceOrphans(rows);
    }
  }

  /** Takes a message on this node's own channel. */
  heed(text: string): void {
    if (text === 'taken') this.#link.run(() => this.#signIn()).catch(() => undefined);
  }

  /** A node that leaves records behind stays listed, so that they are found. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.records.freeze();
    if (this.records.size > 0) return;
    const link = this.#link;
    await link.run(() => link.redis.hdel(this.#key('owners'), this.#node)).catch(() => undefined);
  }

  #key(...parts: string[]): string {
    return [this.#link.prefix, ...parts].join(':');
  }

  #channelOf(node: string): string {
    return `${this.#link.channel}:${node}`;
  }

  async #signIn(): Promise<void> {
    if (this.#closed) return;
    const keys = [this.#key('owners'), this.#key('taken', this.#node)];
    const alive = this.#others.map(({ node }) => node).filter((node) => this.isAlive(node));
    const own = [this.#node, this.#isListed ? JSON.stringify(this.#addresses) : ''];
    const reply = (await this.#link.redis.eval(BEAT, 2, ...keys, ...own, ...alive)) as
      string | [string, string[]];
    if (typeof reply === 'string') {
      this.#others = [];
      if (await this.#concede(reply)) await this.#signIn();
      return;
    }
    const [now, owners] = reply;
    this.#others = [...pairs(owners)]
      .filter(([node]) => node !== this.#node)
      .map(([node, entry]) => ({
        node,
        entry,
        silentMs: Number(now) - Number.parseInt(entry, 10),
        addresses: JSON.parse(entry.slice(entry.indexOf(' ') + 1)) as string[],
      }));
  }

  async #write(changes: ReadonlyMap<string, string | undefined>): Promise<void> {
    const keys = [this.#key('live', this.#node), this.#key('taken', this.#node)];
    const values = [...changes].flatMap(([path, row]) => [path, row ?? '']);
    const taken = await this.#link.run(() => this.#link.redis.eval(WRITE, 2, ...keys, ...values));
    if (typeof taken !== 'string') return;
    await this.#link.run(() => this.#signIn());
    throw new StoreUnavailable("another process took this node's records");
  }

  async #take({ node, entry }: Owner, why: Taken[0]): Promise<Rows | undefined> {
    const keys = [
      this.#key('owners'),
      this.#key('live', node),
      this.#key('taken', node),
      this.#key('live', this.#node),
    ];
    const values = [node, entry, why, this.#channelOf(node), this.#node, JSON.stringify(this.#addresses)];
    const rows = await this.#link.redis.eval(TAKE, 4, ...keys, ...values);
    return rows === null ? undefined : pairs(rows as string[]);
  }

  /** Gives up what another process took. True if this node goes on. */
  async #concede(text: string): Promise<boolean> {
    const [why, ...paths] = JSON.parse(text) as Taken;
    if (why === 'replaced') {
      this.#closed = true;
      this.records.announceReplaced();
      return false;
    }
    const message = `another node took this one for dead and ended what it held (${paths.length} records)`;
    this.#link.report({ type: 'notice', level: 'warn', message });
    this.records.announceEnded(paths);
    await this.#link.redis.del(this.#key('taken', this.#node));
    return true;
  }
}

import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import type { IncomingSubscribe } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { parseParameters } from '../../sip/parameters.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { inTurns } from '../records/in-turns.js';
import type { AffiliationParts } from './parts.js';
import { grantedSeconds, targetUser } from './request.js';
import { Watcher } from './watcher.js';

const ACCEPTABLE = [MEDIA_TYPES.pidf, 'application/*', '*/*'];

function checkAccept({ headers }: SipRequest): void {
  const types = headers.list('Accept').map((item) => parseParameters(item).value.toLowerCase());
  if (types.length === 0 || types.some((type) => ACCEPTABLE.includes(type))) return;
  throw new Refusal(406, `affiliations are sent as ${MEDIA_TYPES.pidf}`, {
    headers: SipHeaders.of({ Accept: MEDIA_TYPES.pidf }),
  });
}

function file(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): void {
  index.set(key, (index.get(key) ?? new Set<Watcher>()).add(watcher));
}

function unfile(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): void {
  const watchers = index.get(key);
  watchers?.delete(watcher);
  if (watchers?.size === 0) index.delete(key);
}

/** The subscriptions of this node's clients. They follow the store, so a change made on any node reaches them. */
export class Watchers {
  readonly #parts: AffiliationParts;
  readonly #all = new Set<Watcher>();
  readonly #byTarget = new Map<string, Set<Watcher>>();
  readonly #bySubscriber = new Map<string, Set<Watcher>>();
  readonly #closed = new AbortController();
  readonly #removers: (() => void)[];

  constructor(parts: AffiliationParts) {
    const { services, store, users } = parts;
    this.#parts = parts;
    this.#removers = [
      store.users.onChange((user, record, previous) => {
        const published = record?.lastPublish?.etag !== previous?.lastPublish?.etag;
        const pId = published ? record?.lastPublish?.pId : undefined;
        for (const watcher of this.#byTarget.get(user) ?? []) watcher.changed(pId);
      }),
      services.policy.onChange(() => {
        void inTurns(this.#all, this.#closed.signal, (watcher) => this.#review(watcher));
      }),
    ];
    users.onUnbound(({ user, publicIdentity }) => {
      for (const watcher of this.#bySubscriber.get(user) ?? []) {
        // The 200 to a log-off goes first.
        if (watcher.subscriber.publicIdentity === publicIdentity) setImmediate(() => watcher.end('rejected'));
      }
    });
  }

  get size(): number {
    return this.#all.size;
  }

  /** TS 24.379 9.2.2.2.4. */
  async subscribe(inbound: Inbound<IncomingSubscribe>): Promise<void> {
    const { services, users } = this.#parts;
    const { message, activity } = inbound;
    const subscriber = await users.identify(inbound);
    const seconds = grantedSeconds(inbound);
    checkAccept(message);
    const { info, filter } = inbound.party.read(message);
    const target = targetUser(info?.requestUri, subscriber);
    const onClose = (closed: Watcher): void => this.#remove(closed);
    const watcher = new Watcher(this.#parts, inbound, {
      subscriber,
      target,
      clients: filter?.tupleIds ?? [],
      onClose,
    });

    if (watcher.question) {
      activity.describe({ other: target });
      const ruling = services.judge.ask(watcher.question, activity);
      if (!ruling.allowed) throw Refusal.notAllowed('user authorisation', ruling.why);
      if (services.peers.accessFor(target).length === 0) {
        throw Refusal.warning(141, `no access peer serves ${target}`);
      }
    }
    if (seconds > 0) this.#checkRoom(subscriber.user);

    this.#all.add(watcher);
    file(this.#byTarget, target, watcher);
    file(this.#bySubscriber, subscriber.user, watcher);
    try {
      await watcher.accept(inbound, seconds);
    } catch (error) {
      watcher.close();
      throw error;
    }
  }

  /** Tells every subscriber to subscribe again, which another node or the next run of this one will take. */
  close(): void {
    this.#closed.abort();
    for (const remove of this.#removers) remove();
    for (const watcher of this.#all) watcher.end('deactivated');
  }

  #checkRoom(user: string): void {
    const most = this.#parts.services.config.limits['subscriptions-per-user'];
    const held = this.#bySubscriber.get(user) ?? new Set<Watcher>();
    const [oldest] = held;
    if (held.size < most || oldest === undefined) return;
    // A client that restarted left its subscriptions behind. Trying them in turn makes room for its next attempt.
    held.delete(oldest);
    held.add(oldest);
    oldest.probe();
    throw new Refusal(486, `past the limit subscriptions-per-user (${most})`);
  }

  #review(watcher: Watcher): void {
    if (watcher.question === undefined) return;
    if (this.#parts.services.judge.review(watcher.question).allowed) watcher.changed();
    else watcher.end('rejected');
  }

  #remove(watcher: Watcher): void {
    this.#all.delete(watcher);
    unfile(this.#byTarget, watcher.target, watcher);
    unfile(this.#bySubscriber, watcher.subscriber.user, watcher);
  }
}

import type { Timer } from '../../runtime/clock.js';
import type { ClientAffiliation, UserRecord } from '../../store/records.js';
import type { Activity } from '../activity.js';
import { Refusal } from '../refusal.js';
import { attempt } from '../records/attempt.js';
import {
  changeUser,
  groupEntry,
  knownClients,
  NO_RECORD,
  wantedClients,
  withGroups,
} from '../records/user-record.js';
import type { Affiliations, BoundUser, ImplicitAffiliation } from '../users.js';
import { affiliationQuestion, judgeGroup, recordExcess, withinN2 } from './admission.js';
import type { AffiliationParts } from './parts.js';

const RETRY_MS = 2000;

interface Unstored {
  readonly user: string;
  readonly group: string;
  readonly client: string;
  retry?: Timer;
}

/** Affiliations that no PUBLISH asked for (TS 24.379 9.2.2.2.12 to 9.2.2.2.15), and the lookup that calls need. */
export class ImplicitAffiliations implements Affiliations {
  readonly #parts: AffiliationParts;
  /** By user: confirmed, and waiting for the store. A call never waits for it, so an emergency goes on without it. */
  readonly #unstored = new Map<string, Unstored[]>();
  #closed = false;

  constructor(parts: AffiliationParts) {
    this.#parts = parts;
  }

  clientsIn(user: string, group: string): readonly string[] {
    const held = groupEntry(this.#parts.store.users.get(user), group)?.clients ?? [];
    const clients = held.filter(({ status }) => status === 'affiliated').map(({ client }) => client);
    for (const waiting of this.#unstored.get(user) ?? []) {
      if (waiting.group === group && !clients.includes(waiting.client)) clients.push(waiting.client);
    }
    return clients;
  }

  implicit(
    { user, publicIdentity }: BoundUser,
    {
      group,
      clientId,
      activity,
    }: { readonly group: string; readonly clientId?: string; readonly activity: Activity },
  ): ImplicitAffiliation | undefined {
    const { services, bindings } = this.#parts;
    const record = this.#withUnstored(user);
    const here = clientId === undefined ? [...bindings.clientsAt(user, record, publicIdentity)] : [clientId];
    const client = here.length === 1 ? here[0] : undefined;
    const wanted = wantedClients(groupEntry(record, group));
    if (client === undefined || wanted.includes(client) || !this.#hasRoomFor(record, client)) {
      return undefined;
    }
    if (judgeGroup(services, { user, group, held: wanted.length > 0 }, activity)) return undefined;
    const [excess] = withinN2(services, user, record, [group]).excess;
    if (excess) throw Refusal.warning(102, excess.why);

    let decided = false;
    const confirm = (): void => {
      if (decided) return;
      decided = true;
      const waiting = { user, group, client };
      this.#unstored.set(user, [...(this.#unstored.get(user) ?? []), waiting]);
      void this.#store(waiting, activity);
    };
    return { confirm, cancel: () => void (decided = true) };
  }

  /** The groups that the user's entry in the policy gives each client once it is authorised. */
  async onAuthorised(user: string, client: string, activity: Activity): Promise<void> {
    const { services } = this.#parts;
    const groups = (services.policy.current.user(user)?.implicitAffiliations ?? []).filter(
      (group) => judgeGroup(services, { user, group, held: false }, activity) === undefined,
    );
    recordExcess(services, user, withinN2(services, user, this.#withUnstored(user), groups).excess, activity);
    if (groups.length > 0) await this.#add(user, groups, { client, status: 'affiliating' }, activity);
  }

  close(): void {
    this.#closed = true;
    for (const waiting of [...this.#unstored.values()].flat()) waiting.retry?.cancel();
    this.#unstored.clear();
  }

  #hasRoomFor(record: UserRecord, client: string): boolean {
    const known = knownClients(record);
    return known.has(client) || known.size < this.#parts.services.config.limits['clients-per-user'];
  }

  #withUnstored(user: string): UserRecord {
    const { users, node } = this.#parts.store;
    return (this.#unstored.get(user) ?? []).reduce(
      (record, { group, client }) => withGroups(record, [group], { client, status: 'affiliated' }, node),
      users.get(user) ?? NO_RECORD,
    );
  }

  #add(
    user: string,
    groups: readonly string[],
    joining: ClientAffiliation,
    activity: Activity,
  ): Promise<boolean> {
    const { services, store, bindings, upstream } = this.#parts;
    const change = (record: UserRecord): UserRecord =>
      bindings.has(user) && this.#hasRoomFor(record, joining.client)
        ? withGroups(record, withinN2(services, user, record, groups).fitting, joining, store.node)
        : record;
    return attempt(
      upstream.traced(user, activity, () => store.users.update(user, changeUser(change))),
      services.emit,
    );
  }

  async #store(waiting: Unstored, activity: Activity): Promise<void> {
    const { services } = this.#parts;
    const { user, group, client } = waiting;
    const allowed = services.judge.peek(affiliationQuestion(services, user, group)).allowed;
    if (allowed && !(await this.#add(user, [group], { client, status: 'affiliated' }, activity))) {
      if (!this.#closed)
        waiting.retry = services.clock.after(RETRY_MS, () => void this.#store(waiting, activity));
      return;
    }
    const rest = this.#unstored.get(user)?.filter((other) => other !== waiting) ?? [];
    if (rest.length === 0) this.#unstored.delete(user);
    else this.#unstored.set(user, rest);
  }
}

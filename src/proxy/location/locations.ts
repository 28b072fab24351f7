/**
 * Location configurations, requests and reports (TS 24.379 13.2). Each is answered here, and a position goes to whoever
 * asked for it in a MESSAGE of its own. They pass between participating functions, never through a controlling one.
 */
import type { Bodies } from '../../mcptt/bodies.js';
import { McpttInfo } from '../../mcptt/info.js';
import {
  coarsened,
  locationPart,
  periodicReports,
  readLocationInfo,
  type LocationConfiguration,
  type LocationReport,
  type LocationRequest,
} from '../../mcptt/location.js';
import { listOf } from '../../mcptt/resource-list.js';
import { NO_LIMITS, stricter } from '../../policy/limits.js';
import type { Timer } from '../../runtime/clock.js';
import { MalformedInput } from '../../runtime/errors.js';
import { Activity, endingOf, type Ending } from '../activity.js';
import { policyRefusal } from '../boundary/refusals.js';
import type { Inbound } from '../inbound.js';
import type { Ask } from '../judge.js';
import type { Awaited } from '../messages/awaited.js';
import { Refusal } from '../refusal.js';
import type { Services } from '../services.js';
import type { Users } from '../users.js';
import { endOf, questionsBetween, sendTo, type End } from './ends.js';
import { LatestPositions } from './latest.js';

/** A MESSAGE that has a location part and nothing that makes it another kind. */
interface Message {
  readonly inbound: Inbound;
  readonly bodies: Bodies;
  readonly info: McpttInfo;
}

type Command = LocationRequest | LocationConfiguration;

const RIGHTS = {
  request: { action: 'request-location', warning: 193 },
  configuration: { action: 'configure-location', warning: 194 },
} as const;

/** Lets the 200 to a client's authorisation reach it first. */
const AFTER_AUTHORISATION_MS = 200;

function mayReport({ user, server }: End): Ask {
  return { action: 'report-location', direction: 'sent', user, userPeer: server?.name };
}

/** A request to many users has gone well if it has for any of them. */
function bestOf(endings: readonly Ending[]): Ending {
  return (
    endings.find(({ outcome }) => outcome === 'completed') ??
    endings[0] ?? { outcome: 'completed', cause: 'it was for nobody who shares a position' }
  );
}

export class Locations {
  readonly #services: Services;
  readonly #users: Users;
  readonly #awaited: Awaited;
  readonly #latest: LatestPositions;
  readonly #timers = new Set<Timer>();

  constructor(services: Services, users: Users, awaited: Awaited) {
    this.#services = services;
    this.#users = users;
    this.#awaited = awaited;
    this.#latest = new LatestPositions(services);
    users.onUnbound(({ user }) => this.#latest.forget(user));
  }

  /** `client` is the user, if the MESSAGE is from one of the gateway's own clients. Throws a `Refusal`. */
  async receive(message: Message, client: string | undefined): Promise<void> {
    const { inbound, info, bodies } = message;
    const content = readLocationInfo(bodies.others);
    const named = content.kind === 'report' ? (content.user ?? info.callingUserId) : info.callingUserId;
    const sender = this.#sender(inbound, client, named);
    if (content.kind === 'report') await this.#report(inbound, sender, content);
    else await this.#command(message, sender, content);
  }

  /** 13.2.2: tells a client that has just been authorised how often to report. */
  onAuthorised(user: string, client: string): void {
    const every = this.#services.config.location['report-every'];
    if (every === undefined) return;
    const timer = this.#services.clock.after(AFTER_AUTHORISATION_MS, () => {
      this.#timers.delete(timer);
      void this.#configure(user, client, Math.round(every / 1000));
    });
    this.#timers.add(timer);
  }

  close(): void {
    for (const timer of this.#timers) timer.cancel();
    this.#latest.close();
  }

  async #configure(user: string, client: string, seconds: number): Promise<void> {
    const clients = this.#users.reach(user).filter(({ clientIds }) => clientIds.includes(client));
    const end = { user, clients };
    if (clients.length === 0 || !this.#services.judge.peek(mayReport(end)).allowed) return;
    const label = {
      kind: 'request',
      procedure: 'location-configuration',
      method: 'MESSAGE',
      origin: 'server',
    } as const;
    const activity = Activity.start(this.#services, label);
    activity.describe({ user });
    const bodies = {
      info: McpttInfo.of({ requestUri: user }),
      others: [locationPart(periodicReports(seconds))],
    };
    activity.end(await sendTo(this.#services, activity, end, bodies));
  }

  /** A client is known by its binding. A server must name a user whom it serves. */
  #sender(
    { party: { peer }, activity }: Inbound,
    client: string | undefined,
    named: string | undefined,
  ): End {
    const user = client ?? named;
    if (user === undefined)
      throw new MalformedInput('the MESSAGE names no user in mcptt-calling-user-id or mcptt-reporting-uri');
    activity.describe({ user });
    const end = endOf(this.#services, this.#users, user);
    if (client !== undefined) return { user, clients: end?.clients ?? [] };
    if (end?.server?.name === peer.name) return end;
    throw policyRefusal(
      peer,
      peer.name,
      Refusal.warning(141, `${peer.name} does not serve the user ${user}`),
    );
  }

  /** 13.2.2A, 13.2.3.2 and 13.2.3.3. The sender is refused only if the policy refuses it every target. */
  async #command({ inbound, info, bodies }: Message, sender: End, command: Command): Promise<void> {
    const { judge, policy } = this.#services;
    const { activity, party } = inbound;
    const { action, warning } = RIGHTS[command.kind];
    const named = new Set(bodies.list?.entries.map(({ uri }) => uri) ?? [info.requestUri ?? []].flat());
    const allowed: End[] = [];
    let refusal: Refusal | undefined;
    let isAnswered = false;
    for (const user of named) {
      const target = policy.current.isGroup(user) ? undefined : endOf(this.#services, this.#users, user);
      // What a server asks about its own user would only go back to it.
      if (!target || target.server?.name === party.peer.name) continue;
      const [first, second] = questionsBetween(action, sender, target);
      if (!first) continue;
      if (named.size === 1) activity.describe({ user: first.user, other: first.other });
      const ruling = judge.ask(first, activity);
      if (!ruling.allowed)
        refusal ??= policyRefusal(party.peer, first.userPeer, Refusal.warning(warning, ruling.why));
      // A target who does not share is skipped in silence, so that the sender does not learn of it.
      else if (!second || judge.ask(second, activity).allowed) allowed.push(target);
      isAnswered ||= ruling.allowed;
    }
    if (!isAnswered)
      throw refusal ?? Refusal.warning(192, `the location ${command.kind} names no user who can be reached`);

    inbound.respond(200);
    const outcomes = allowed.map((target) =>
      this.#pass(activity, sender, target, command).catch((error: unknown) =>
        endingOf(activity.refusalFor(error)),
      ),
    );
    activity.end(bestOf(await Promise.all(outcomes)));
  }

  /** Answers a request from the latest position if that will do, and otherwise sends the command on to the target. */
  async #pass(activity: Activity, requester: End, target: End, command: Command): Promise<Ending> {
    const send = (content: Command): Promise<Ending> => {
      const callingUserId = requester.user;
      const parties = target.server
        ? { info: McpttInfo.of({ callingUserId }), list: listOf(target.user) }
        : { info: McpttInfo.of({ requestUri: target.user, callingUserId }) };
      return sendTo(this.#services, activity, target, { ...parties, others: [locationPart(content)] });
    };
    if (command.kind === 'configuration') return send(command);
    this.#checkMayReport(activity, target);
    const latest = command.refresh ? undefined : this.#latest.of(target.user);
    if (latest) return this.#deliver(activity, requester, target, { ...latest, id: command.id });

    // Two users may choose one RequestId, so the target gets one of the gateway's own.
    const peer = target.server?.name ?? '';
    const asked = await this.#awaited.expect(target.user, {
      role: 'remote',
      kind: 'location',
      other: requester.user,
      target: command.id,
      peer,
    });
    const ending = await send({ ...command, id: asked.id });
    if (ending.outcome === 'rejected' || ending.outcome === 'refused')
      await this.#awaited.forget(target.user, asked);
    return ending;
  }

  /** Reports come every few seconds, so only a refusal goes to the audit log. */
  #checkMayReport(activity: Activity, end: End): void {
    if (end.server && (end.server.config.role === 'controlling' || end.server.config.system === 'partner'))
      return;
    const { allowed, why } = this.#services.judge.review(mayReport(end), activity);
    if (allowed) return;
    this.#latest.forget(end.user);
    const usual = Refusal.notAllowed('local policy', why);
    throw end.server ? policyRefusal(end.server, end.server.name, usual) : usual;
  }

  /** 13.2.4. A server's report crosses only in answer to a request that crossed. */
  async #report(inbound: Inbound, reporter: End, report: LocationReport): Promise<void> {
    const { activity } = inbound;
    const { user, server } = reporter;
    this.#checkMayReport(activity, reporter);
    const clue = { role: 'remote', kind: 'location', id: report.id, peer: server?.name ?? '' } as const;
    const asked = report.id === undefined ? undefined : await this.#awaited.takeIfAny(user, clue);
    const requester =
      asked?.other === undefined ? undefined : endOf(this.#services, this.#users, asked.other);
    if (!server) this.#latest.keep(user, report);
    else if (!requester) throw Refusal.notAllowed('a location report that answers no request');

    inbound.respond(200);
    if (asked && requester) {
      activity.describe({ other: requester.user });
      activity.end(await this.#deliver(activity, requester, reporter, { ...report, id: asked.target }));
    } else activity.end({ outcome: 'completed', cause: 'the position was noted' });
  }

  /** The policy now in force says whether the requester still may see the position, and how coarsely. */
  async #deliver(activity: Activity, requester: End, target: End, report: LocationReport): Promise<Ending> {
    const { judge } = this.#services;
    let limits = NO_LIMITS;
    for (const question of questionsBetween('request-location', requester, target)) {
      const ruling = judge.review(question, activity);
      if (!ruling.allowed) return { outcome: 'refused', cause: ruling.why };
      const limit = ruling.limits.stripLocation ? 'strip-location' : undefined;
      if (limit && judge.breaksLimit(question, ruling, limit, activity))
        return { outcome: 'refused', cause: `the position is withheld by the limit ${limit}` };
      limits = stricter(limits, ruling.limits);
    }
    const metres = limits.locationPrecision;
    const position = metres === undefined ? report.position : coarsened(report.position, metres);
    const info = McpttInfo.of({ requestUri: requester.user, callingUserId: target.user });
    return sendTo(this.#services, activity, requester, {
      info,
      others: [locationPart({ ...report, user: target.user, position })],
    });
  }
}

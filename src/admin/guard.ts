/** Holds every route to the role that it names, and records each change under its author. */
import type { FastifyRequest } from 'fastify';
import { ROLES, type Role } from '../config/sections/http.js';
import type { AdminAction, Emit } from '../telemetry/events.js';
import type { Caller } from './access.js';
import { HttpError, type Api } from './parts.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The least role that may use the route. A route without one stops the server from starting. */
    role?: Role | 'anyone';
    /** What the route changes, as the audit log names it. It is required of an operator's or administrator's route, unless a GET. */
    change?: string;
  }
  interface FastifyRequest {
    /** Absent on a route that is open to anyone. */
    caller?: Caller;
    /** What a change was made to, for the audit log. Default: the route's `id`. */
    changed?: string;
  }
}

function covers(held: Role, needed: Role): boolean {
  return ROLES.indexOf(held) >= ROLES.indexOf(needed);
}

/** Tells the audit log and the operator's log of something that `caller` did, or tried to. */
export function recordAction(
  emit: Emit,
  { name, role, via, subject }: Omit<Caller, 'role'> & { readonly role?: Role },
  what: Pick<AdminAction, 'action' | 'target' | 'outcome' | 'address'>,
): void {
  emit({ type: 'admin-action', author: name, role, via, subject, ...what });
  const deed = [what.action, what.target].filter(Boolean).join(' ');
  emit({
    type: 'notice',
    level: what.outcome === 'forbidden' ? 'warn' : 'info',
    message: `admin API: ${deed} by ${name} from ${what.address}: ${what.outcome}`,
  });
}

function outcomeOf(status: number): AdminAction['outcome'] {
  if (status === 403) return 'forbidden';
  return status < 400 ? 'done' : 'failed';
}

/** Call this before adding any route. `identify` throws for a request that has no good credentials. */
export function guardRoutes(api: Api, identify: (request: FastifyRequest) => Caller, emit: Emit): void {
  api.decorateRequest('caller');
  api.decorateRequest('changed');

  api.addHook('onRoute', (route) => {
    const { role, change } = route.config ?? {};
    const name = `${String(route.method)} ${route.url}`;
    if (role === undefined) throw new Error(`${name} must name its role in config.role`);
    const onlyReads = route.method === 'GET' || route.method === 'HEAD';
    if (role !== 'anyone' && covers(role, 'operator') && !onlyReads && change === undefined)
      throw new Error(`${name} must name what it changes in config.change`);
    route.schema = { ...route.schema, security: role === 'anyone' ? [] : [{ token: [role] }] };
  });

  api.addHook('onRequest', (request, _reply, done) => {
    const { role = 'administrator' } = request.routeOptions.config;
    if (role !== 'anyone' && !request.is404) {
      const caller = (request.caller = identify(request));
      if (!covers(caller.role, role))
        throw new HttpError(
          403,
          `This needs the role ${role}, and ${caller.name} has the role ${caller.role}.`,
        );
    }
    done();
  });

  // Before the answer leaves, since a drain may close the audit log straight after it.
  api.addHook('onSend', (request, reply, payload, done) => {
    const { change } = request.routeOptions.config;
    if (change !== undefined && request.caller) {
      recordAction(emit, request.caller, {
        action: change,
        target: request.changed ?? (request.params as { id?: string }).id,
        outcome: outcomeOf(reply.statusCode),
        address: request.ip,
      });
    }
    done(null, payload);
  });
}

/**
 * Turns events into spans. An activity's root span covers its set-up and ends there, so that a whole tree is exported
 * while the call goes on. The rest of the call, and each talk burst, are later children of it.
 */
import { ROOT_CONTEXT, SpanKind, SpanStatusCode, trace, TraceFlags } from '@opentelemetry/api';
import type { Attributes, Context, Span, SpanContext, Tracer } from '@opentelemetry/api';
import { randomHex } from '../runtime/random.js';
import type { Observer, TrackedActivity } from './activities.js';
import { verdictWord } from './audit/records.js';
import type { ActivityEnded, ActivityStep, GatewayEvent, PolicyDecision, TraceContext } from './events.js';
import { redactText } from './redact.js';
import type { BurstOutcome, TalkBurst } from './talk-burst.js';

/** Lets a root span take the ids that its activity already has, and has perhaps sent in a traceparent. */
export class ActivityIds {
  next: TraceContext | undefined;

  generateTraceId(): string {
    return this.next?.traceId ?? randomHex(16);
  }

  generateSpanId(): string {
    return this.next?.spanId ?? randomHex(8);
  }
}

interface Open {
  /** The parent of the activity's other spans. */
  readonly context: Context;
  /** The root during set-up, then the span for the rest. */
  span: Span;
  events: number;
  established: boolean;
}

/** A long call must not gather events without end. */
const MOST_EVENTS = 32;

const STEP_NAMES: Readonly<Record<ActivityStep['step'], string>> = {
  rewrite: 'rewrite',
  'other-leg': 'other leg',
  connect: 'Connect',
  modify: 'modify',
};

function sampled(traceId: string, spanId: string): SpanContext {
  return { traceId, spanId, traceFlags: TraceFlags.SAMPLED, isRemote: true };
}

/** OpenTelemetry has no conventions for SIP or MCPTT, so these names are our own. */
function attributesOf({ start, facts, legs }: TrackedActivity): Attributes {
  return {
    'mcptt.activity': start.activity,
    'mcptt.procedure': start.procedure,
    'mcptt.origin': start.origin,
    'mcptt.user': facts.user,
    'mcptt.other': facts.other && redactText(facts.other),
    'mcptt.group': facts.group && redactText(facts.group),
    'mcptt.call.type': facts.callType?.session,
    'mcptt.call.urgency': facts.callType?.urgency,
    'mcptt.client.peer': legs.client?.peer,
    'mcptt.client.dialect': legs.client?.dialect,
    'mcptt.server.peer': legs.server?.peer,
    'mcptt.server.dialect': legs.server?.dialect,
    'sip.method': start.method,
    'sip.client.call_id': legs.client?.callId,
    'sip.server.call_id': legs.server?.callId,
  };
}

function fail(span: Span, type: string, message: string): void {
  span
    .setAttribute('error.type', type)
    .setStatus({ code: SpanStatusCode.ERROR, message: redactText(message) });
}

export class Traces implements Observer {
  readonly #tracer: Tracer;
  readonly #ids: ActivityIds;
  readonly #open = new WeakMap<TrackedActivity, Open>();

  constructor(tracer: Tracer, ids: ActivityIds) {
    this.#tracer = tracer;
    this.#ids = ids;
  }

  event(event: GatewayEvent, at: number, activity: TrackedActivity | undefined): void {
    if (!activity) return;
    if (event.type === 'activity-started') {
      this.#begin(activity);
      return;
    }
    const open = this.#open.get(activity);
    if (!open) return;
    switch (event.type) {
      case 'activity-described': {
        const session = event.facts.session?.trace;
        if (session) open.span.addLink({ context: sampled(session.traceId, session.spanId) });
        return;
      }
      case 'policy-decision': {
        this.#decision(open, event, at);
        return;
      }
      case 'activity-step': {
        this.#step(open, activity, event, at);
        return;
      }
      case 'activity-established':
        if (open.established) return;
        open.span.setAttributes(attributesOf(activity)).end(at);
        open.span = this.#tracer.startSpan(
          `${activity.start.kind} in progress`,
          { startTime: at },
          open.context,
        );
        open.established = true;
        open.events = 0;
        return;
      case 'activity-ended': {
        this.#end(open, activity, event, at);
        return;
      }
      case 'translation': {
        if (open.events >= MOST_EVENTS || !open.span.isRecording()) return;
        const { message, dialect, entry } = event;
        open.events++;
        open.span.addEvent(
          'translation',
          { 'mcptt.message': message, 'mcptt.dialect': dialect, 'mcptt.entry': entry },
          at,
        );
        return;
      }
      case 'finding': {
        // A span of its own, because a finding can come after the others have ended.
        const attributes = {
          'mcptt.finding.code': event.code,
          'mcptt.finding.detail': redactText(event.detail),
          'mcptt.finding.clause': event.clause,
          'mcptt.peer': event.peer,
        };
        this.#tracer.startSpan('finding', { startTime: at, attributes }, open.context).end(at);
        return;
      }
      default:
        return;
    }
  }

  burstEnded(activity: TrackedActivity, burst: TalkBurst, outcome: BurstOutcome, at: number): void {
    const open = this.#open.get(activity);
    if (!open) return;
    const { requestedAt, grantedAt, queued = false } = burst;
    const attributes = {
      'mcptt.user': activity.facts.user,
      'mcptt.floor.outcome': outcome,
      'mcptt.floor.queued': queued,
      'mcptt.floor.implicit': requestedAt === undefined,
      'mcptt.floor.access_ms':
        requestedAt === undefined || grantedAt === undefined ? undefined : grantedAt - requestedAt,
    };
    const span = this.#tracer.startSpan(
      'talk burst',
      { startTime: requestedAt ?? grantedAt, attributes },
      open.context,
    );
    if (grantedAt !== undefined) span.addEvent('Floor Granted', grantedAt);
    span.end(at);
  }

  #begin(activity: TrackedActivity): void {
    const { method, procedure, trace: ids } = activity.start;
    const parent =
      ids.parentSpanId === undefined
        ? ROOT_CONTEXT
        : trace.setSpanContext(ROOT_CONTEXT, sampled(ids.traceId, ids.parentSpanId));
    this.#ids.next = ids;
    const span = this.#tracer.startSpan(
      `${method} ${procedure}`,
      { kind: SpanKind.SERVER, startTime: activity.startedAt },
      parent,
    );
    this.#ids.next = undefined;
    if (!span.isRecording()) return;
    const context = trace.setSpanContext(ROOT_CONTEXT, span.spanContext());
    this.#open.set(activity, { context, span, events: 0, established: false });
  }

  #decision({ context }: Open, decision: PolicyDecision, at: number): void {
    const attributes = {
      'mcptt.policy.action': decision.action,
      'mcptt.policy.verdict': verdictWord(decision.allowed),
      'mcptt.policy.basis': decision.basis,
      'mcptt.policy.limit': decision.limit,
      'mcptt.policy.rules': [...decision.rules],
      'mcptt.policy.revision': decision.revision,
      'mcptt.policy.shadow_verdict': decision.shadow && verdictWord(decision.shadow.allowed),
    };
    this.#tracer.startSpan('policy decision', { startTime: decision.startedAt, attributes }, context).end(at);
  }

  #step({ context }: Open, { start, legs }: TrackedActivity, step: ActivityStep, at: number): void {
    const outgoing = step.step === 'other-leg';
    const leg = outgoing ? legs[start.origin === 'client' ? 'server' : 'client'] : undefined;
    const options = {
      kind: outgoing ? SpanKind.CLIENT : SpanKind.INTERNAL,
      startTime: step.startedAt,
      attributes: { 'sip.status_code': step.status, 'sip.call_id': leg?.callId, 'mcptt.peer': leg?.peer },
    };
    const span = this.#tracer.startSpan(STEP_NAMES[step.step], options, context);
    if (step.error !== undefined) fail(span, String(step.status ?? 'failed'), step.error);
    span.end(at);
  }

  #end(
    { span }: Open,
    activity: TrackedActivity,
    { outcome, cause, status, warning }: ActivityEnded,
    at: number,
  ): void {
    span.setAttributes(attributesOf(activity)).setAttributes({
      'mcptt.outcome': outcome,
      'mcptt.cause': redactText(cause),
      'mcptt.warning': warning,
      'sip.status_code': status,
    });
    if (outcome !== 'completed' && outcome !== 'abandoned') fail(span, outcome, cause);
    span.end(at);
  }
}

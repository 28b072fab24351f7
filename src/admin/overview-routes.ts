/** How the gateway is doing now: the first screen, its peers, and the calls and sessions that it holds. */
import { z } from 'zod';
import type { Alarm } from '../inspect/overview/alarms.js';
import { mergeSteps, seriesOf, STEP_MS } from '../inspect/overview/steps.js';
import { searchCluster } from './activity-search.js';
import type { ClusterView } from './cluster-view.js';
import { FOR_VIEWERS, HttpError, listQuery, pageOf, type AdminParts, type Api } from './parts.js';
import * as shapes from './shapes.js';

const MOST_STEPS = 180;
const MOST_PROBLEMS = 25;
const tags = ['state'];

function missing(node: string): Alarm {
  const text = `The node ${node} does not answer, so its calls and history are not shown`;
  return { side: 'gateway', party: node, code: 'node-missing', text, severity: 'warning' };
}

async function overviewOf(
  view: ClusterView,
  now: number,
  minutes: number,
): Promise<z.infer<typeof shapes.overview>> {
  const spanMs = minutes * 60_000;
  const stepMs = Math.ceil(spanMs / MOST_STEPS / STEP_MS) * STEP_MS;
  const from = Math.floor((now - spanMs) / stepMs) * stepMs + stepMs;
  const found = await searchCluster(view, { fields: { problems: 'true' }, words: '' }, MOST_PROBLEMS);
  const { answers, missingNodes } = await view.ask('overview', from, stepMs);
  const alarms = [
    ...answers.flatMap(({ node, answer }) => answer.alarms.map((alarm) => ({ ...alarm, node }))),
    ...(missingNodes ?? []).map(missing),
  ];
  const steps = mergeSteps(
    answers.flatMap(({ answer }) => answer.steps),
    stepMs,
    'nodes',
  );
  return {
    alarms: alarms.sort((a, b) => Number(b.severity === 'critical') - Number(a.severity === 'critical')),
    // A call of hours that went wrong a moment ago belongs here too.
    problems: found.items.filter(({ endedAt = now }) => endedAt >= now - spanMs),
    policy: answers[0]?.answer.policy,
    nodes: answers.flatMap(({ node }) => node ?? []),
    missingNodes,
    series: seriesOf(steps, from, now, stepMs),
  };
}

export function overviewRoutes(
  api: Api,
  { operations, inspector, clock }: AdminParts,
  view: ClusterView,
): void {
  api.get(
    '/api/overview',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: 'What is wrong now, the latest problems, and figures over time',
        tags,
        querystring: z.strictObject({ minutes: z.coerce.number().int().min(1).max(1440).default(60) }),
        response: { 200: shapes.overview },
      },
    },
    ({ query }) => overviewOf(view, clock.now(), query.minutes),
  );

  api.get(
    '/api/peers',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: 'Peers, their health and their access times, as this node sees them',
        tags,
        querystring: listQuery,
        response: { 200: shapes.page(shapes.peer) },
      },
    },
    async ({ query }) => {
      const peers = operations.peers().map((peer) => ({ ...peer, ...inspector.peers.healthOf(peer) }));
      const { total, items } = await pageOf(peers, query);
      return {
        total,
        items: items.map((peer) => ({ ...peer, access: inspector.peers.accessOf(peer.name) })),
      };
    },
  );

  const querystring = listQuery.extend({ scope: z.enum(['node', 'cluster']).default('node') });
  for (const [name, summary, shape] of [
    ['sessions', 'Pre-established sessions', shapes.session],
    ['calls', 'Calls in progress', shapes.call],
  ] as const) {
    const schema = { summary, tags, querystring, response: { 200: shapes.page(shape) } };
    api.get(`/api/${name}`, { config: FOR_VIEWERS, schema }, ({ query }) =>
      query.scope === 'node'
        ? pageOf<z.infer<typeof shape>>(operations[name](), query)
        : view.list<z.infer<typeof shape>>(name, query),
    );
  }

  api.delete(
    '/api/calls/:id',
    {
      config: { role: 'operator', change: 'end-call' },
      schema: {
        summary: 'End a call on both legs, on whichever node has it',
        tags: ['control'],
        params: z.object({ id: z.string() }),
        response: { 204: z.undefined().describe('Done'), 404: shapes.fault },
      },
    },
    async (request, reply) => {
      const { answers } = await view.ask('endCall', request.params.id);
      if (!answers.some(({ answer }) => answer)) throw new HttpError(404, 'No such call is in progress.');
      void reply.code(204).send();
    },
  );
}

/** What has happened lately. */
import { setImmediate } from 'node:timers/promises';
import { z } from 'zod';
import { writePcapng } from '../inspect/capture/pcapng.js';
import { comparisonsOf } from '../inspect/comparison.js';
import { examine } from '../inspect/findings/examine.js';
import type { History } from '../inspect/history.js';
import { searchText, summaryOf } from '../inspect/summary.js';
import { packetsOf, type Packet, type Trace } from '../inspect/trace.js';
import { viewOf } from '../inspect/view.js';
import { FOR_VIEWERS, HttpError, listQuery, pageOf, type Api } from './parts.js';
import * as shapes from './shapes.js';

/** One listing examines no more than this many activities afresh, so that an open console costs a busy gateway little. */
const MOST_EXAMINED = 25;
/** After this, time alone brings no new finding. */
const SETTLED_MS = 5000;

const tags = ['history'];
const params = z.object({ id: z.string() });

/** A call over a pre-established session comes with that session's set-up, whose SDP names the floor control ports. */
function packetsForCapture(trace: Trace, history: History): Packet[] {
  const session = trace.facts.session && history.trace(trace.facts.session.activity);
  const setUp = session
    ? packetsOf(session).filter(({ at, plane }) => plane === 'sip' && at < trace.startedAt)
    : [];
  const own = packetsOf(trace);
  const repeated = new Set(own.map(({ at, data }) => `${at} ${data}`));
  return [...setUp.filter(({ at, data }) => !repeated.has(`${at} ${data}`)), ...own].sort(
    (a, b) => a.at - b.at,
  );
}

export function historyRoutes(api: Api, history: History): void {
  const counted = new WeakMap<Trace, { count: number; settledAt: number | undefined }>();
  const find = (id: string): Trace => {
    const trace = history.trace(id);
    if (!trace)
      throw new HttpError(404, 'The history holds no such activity. It may have made room for newer ones.');
    return trace;
  };

  async function countFindings(traces: readonly Trace[]): Promise<void> {
    const lastAt = (trace: Trace): number => trace.entries.at(-1)?.at ?? trace.startedAt;
    const stale = traces.filter((trace) => counted.get(trace)?.settledAt !== lastAt(trace));
    stale.sort((a, b) => Number(counted.has(a)) - Number(counted.has(b)));
    for (const trace of stale.slice(0, MOST_EXAMINED)) {
      const settledAt = trace.watchedUntil - lastAt(trace) > SETTLED_MS ? lastAt(trace) : undefined;
      counted.set(trace, { count: examine(trace).findings.length, settledAt });
      await setImmediate();
    }
  }

  const querystring = listQuery.extend({ kind: z.enum(['call', 'session', 'request']).optional() });
  const listing = { summary: 'Live and recent activities, newest first', tags, querystring };
  api.get(
    '/api/activities',
    { config: FOR_VIEWERS, schema: { ...listing, response: { 200: shapes.page(shapes.activity) } } },
    async ({ query }) => {
      const { total, items } = await pageOf(history.traces(query.kind), query, (trace) =>
        searchText(summaryOf(trace)),
      );
      await countFindings(items);
      return {
        total,
        items: items.map((trace) => ({ ...summaryOf(trace), findingCount: counted.get(trace)?.count })),
      };
    },
  );

  api.get(
    '/api/activities/:id',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: "An activity's ladder, talkers and findings",
        tags,
        params,
        response: { 200: shapes.view, 404: shapes.fault },
      },
    },
    (request) => viewOf(find(request.params.id)),
  );

  api.get(
    '/api/activities/:id/messages/:key',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: 'A message decoded, with what arrived beside what was sent',
        tags,
        params: params.extend({ key: z.string().describe('The key of a rung') }),
        response: { 200: shapes.comparison, 404: shapes.fault },
      },
    },
    (request) => {
      const comparison = comparisonsOf(find(request.params.id))(request.params.key);
      if (!comparison) throw new HttpError(404, 'The history no longer holds that message.');
      return comparison;
    },
  );

  api.get(
    '/api/activities/:id/capture',
    { config: FOR_VIEWERS, schema: { summary: 'An activity as a pcapng file', tags, params } },
    (request, reply) => {
      const trace = find(request.params.id);
      return reply
        .type('application/x-pcapng')
        .header(
          'content-disposition',
          `attachment; filename="${trace.kind}-${trace.id.replace(/[^\w-]/g, '')}.pcapng"`,
        )
        .send(writePcapng(packetsForCapture(trace, history)));
    },
  );

  for (const [name, summary, shape] of [
    ['decisions', 'Recent policy decisions', shapes.decision],
    ['findings', 'Recent departures from the specification', shapes.finding],
    ['drops', 'Recent input that was thrown away', shapes.drop],
  ] as const) {
    const schema = {
      summary: `${summary}, newest first`,
      tags,
      querystring: listQuery,
      response: { 200: shapes.page(shape) },
    };
    api.get(`/api/${name}`, { config: FOR_VIEWERS, schema }, ({ query }) => {
      const recent = history[name].newestFirst();
      return pageOf<(typeof recent)[number]>(recent, query, searchable);
    });
  }
}

/** A decision can be found by the word that the console shows for it. */
function searchable(event: object): string {
  const verdict = 'allowed' in event ? (event.allowed ? 'allowed' : 'refused') : '';
  return `${verdict} ${JSON.stringify(Object.values(event))}`.toLowerCase();
}

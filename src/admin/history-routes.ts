/** What has happened: on any node, lately or as far back as the disk holds. */
import { Readable } from 'node:stream';
import { z } from 'zod';
import type { KeptActivity, Messages } from '../inspect/archive/kept-activity.js';
import { exportComment } from '../inspect/capture/exported-speech.js';
import { writePcapng } from '../inspect/capture/pcapng.js';
import { comparisonsOf } from '../inspect/comparison.js';
import { MOST_COUNTED } from '../inspect/search.js';
import { packetsOf, type Packet } from '../inspect/trace.js';
import { viewOf, viewOfRecord } from '../inspect/view.js';
import { CSV_PAGE, csvOf, filterOf, filterQuery, searchCluster } from './activity-search.js';
import type { ClusterView } from './cluster-view.js';
import { FOR_VIEWERS, HttpError, listQuery, type Api } from './parts.js';
import * as shapes from './shapes.js';

const tags = ['history'];
const params = z.object({ id: z.string().max(100) });
/** Every activity before the page must be read to find it. This is past all that memory holds by default. */
const DEEPEST_OFFSET = 5 * MOST_COUNTED;

function packetsForCapture({ trace, sessionSetUp }: Messages): Packet[] {
  const own = packetsOf(trace);
  const repeated = new Set(own.map(({ at, data }) => `${at} ${data}`));
  return [...sessionSetUp.filter(({ at, data }) => !repeated.has(`${at} ${data}`)), ...own].sort(
    (a, b) => a.at - b.at,
  );
}

function searchRoutes(api: Api, view: ClusterView): void {
  const querystring = filterQuery.extend(listQuery.omit({ q: true }).shape);
  const listing = { summary: 'Live and past activities, newest first', tags, querystring };
  api.get(
    '/api/activities',
    {
      config: FOR_VIEWERS,
      schema: { ...listing, response: { 200: shapes.activityPage, 400: shapes.fault } },
    },
    async ({ query: { limit, offset, ...query } }) => {
      if (offset > DEEPEST_OFFSET)
        throw new HttpError(400, `offset is past the limit of ${DEEPEST_OFFSET}: use until instead`);
      const found = await searchCluster(view, filterOf(query), offset + limit);
      return { ...found, items: found.items.slice(offset) };
    },
  );

  api.get(
    '/api/activities.csv',
    {
      config: FOR_VIEWERS,
      schema: { summary: 'Call records as CSV, newest first', tags, querystring: filterQuery },
    },
    async ({ query }, reply) => {
      const filter = filterOf({ kind: 'call', ...query });
      const { items, missingNodes = [] } = await searchCluster(view, filter, CSV_PAGE);
      if (missingNodes.length > 0) void reply.header('mcptt-missing-nodes', missingNodes.join(', '));
      return reply
        .type('text/csv; charset=utf-8')
        .header('content-disposition', 'attachment; filename="calls.csv"')
        .send(Readable.from(csvOf(view, filter, items), { highWaterMark: 1 }));
    },
  );
}

export function historyRoutes(api: Api, view: ClusterView): void {
  searchRoutes(api, view);
  const find = async (id: string): Promise<KeptActivity> => {
    const kept =
      (await view.here.activity(id)) ??
      (await view.ask('activity', id)).answers.find(({ answer }) => answer)?.answer;
    if (!kept)
      throw new HttpError(404, 'The history holds no such activity. It may have made room for newer ones.');
    return kept;
  };
  const messagesOf = async (id: string): Promise<Messages> => {
    const { messages } = await find(id);
    if (!messages)
      throw new HttpError(404, "The history holds only that activity's record, not its messages.");
    return messages;
  };

  api.get(
    '/api/activities/:id',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: "An activity's ladder, talkers, speech and findings",
        tags,
        params,
        response: { 200: shapes.view, 404: shapes.fault },
      },
    },
    async (request) => {
      const { record, messages } = await find(request.params.id);
      return messages ? viewOf(messages.trace) : viewOfRecord(record);
    },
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
    async (request) => {
      const comparison = comparisonsOf((await messagesOf(request.params.id)).trace)(request.params.key);
      if (!comparison) throw new HttpError(404, 'The history no longer holds that message.');
      return comparison;
    },
  );

  api.get(
    '/api/activities/:id/capture',
    { config: FOR_VIEWERS, schema: { summary: 'An activity as a pcapng file', tags, params } },
    async (request, reply) => {
      const messages = await messagesOf(request.params.id);
      const { kind, id } = messages.trace;
      return reply
        .type('application/x-pcapng')
        .header('content-disposition', `attachment; filename="${kind}-${id.replace(/[^\w-]/g, '')}.pcapng"`)
        .send(writePcapng(packetsForCapture(messages), exportComment(messages.trace)));
    },
  );

  for (const [name, summary, shape] of [
    ['decisions', 'Recent policy decisions', shapes.decision],
    ['findings', 'Recent findings', shapes.finding],
    ['drops', 'Recent input that was thrown away', shapes.drop],
  ] as const) {
    const schema = {
      summary: `${summary}, newest first`,
      tags,
      querystring: listQuery,
      response: { 200: shapes.page(shape) },
    };
    api.get(`/api/${name}`, { config: FOR_VIEWERS, schema }, ({ query }) =>
      view.list<z.infer<typeof shape>>(name, query),
    );
  }
}

/** What the gateway holds now, and what an operator can do to it. */
import { z } from 'zod';
import { keySchema } from '../config/sections/protection.js';
import { identity } from '../policy/identities.js';
import { questionSchema, toQuestion } from '../policy/typed-question.js';
import { describeError } from '../runtime/errors.js';
import { FOR_VIEWERS, HttpError, listQuery, pageOf, type AdminParts, type Api } from './parts.js';
import * as shapes from './shapes.js';

const params = z.object({ id: z.string() });
const nothing = z.undefined().describe('Done');

export function stateRoutes(api: Api, { operations, readiness }: AdminParts): void {
  const tags = ['state'];
  api.get(
    '/api/status',
    {
      config: FOR_VIEWERS,
      schema: { summary: 'Whether calls can be carried', tags, response: { 200: shapes.readiness } },
    },
    () => readiness(),
  );
  const querystring = listQuery.extend({ user: identity.optional().describe('Only this MCPTT ID') });
  api.get(
    '/api/affiliations',
    {
      config: FOR_VIEWERS,
      schema: {
        tags,
        querystring,
        summary: 'Affiliations',
        response: { 200: shapes.page(shapes.affiliation) },
      },
    },
    async ({ query }) => pageOf(await operations.affiliations(query.user), query),
  );
}

export function controlRoutes(api: Api, { explain, reload, drain, keys, bus }: AdminParts): void {
  const tags = ['control'];

  api.post(
    '/api/explain',
    {
      config: FOR_VIEWERS,
      schema: {
        summary: 'What policy says to a question, rule by rule',
        tags,
        body: questionSchema,
        response: { 200: shapes.explanation },
      },
    },
    ({ body }) => explain(toQuestion(body, Date.now())),
  );

  api.post(
    '/api/reload',
    {
      config: { role: 'operator', change: 'reload' },
      schema: {
        summary:
          'Read the configuration, policy, keys and certificates again. A file with faults changes nothing',
        tags,
        response: { 200: shapes.reloaded, 422: shapes.reloaded },
      },
    },
    async (_request, reply) => {
      const result = await reload();
      return reply.code(result.faults.length === 0 ? 200 : 422).send(result);
    },
  );

  api.post(
    '/api/drain',
    {
      config: { role: 'operator', change: 'drain' },
      schema: {
        summary: 'Take no new calls, and let those in progress finish',
        tags,
        response: { 202: z.object({ draining: z.boolean() }) },
      },
    },
    (_request, reply) => {
      // A drain with no calls to wait for may close this server at once, so the answer goes first.
      reply.raw.once('close', () => {
        Promise.resolve()
          .then(drain)
          .catch((error: unknown) =>
            bus.emit({
              type: 'notice',
              level: 'error',
              message: `the drain failed: ${describeError(error)}`,
              error,
            }),
          );
      });
      void reply.code(202).send({ draining: true });
    },
  );

  const keyTags = ['keys'];
  api.get(
    '/api/keys',
    {
      config: { role: 'administrator' },
      schema: { summary: 'Keys, without their bytes', tags: keyTags, querystring: listQuery },
    },
    ({ query }) => pageOf(keys.list(), query),
  );
  api.post(
    '/api/keys',
    {
      config: { role: 'administrator', change: 'add-key' },
      schema: { summary: 'Add a key', tags: keyTags, body: keySchema },
    },
    (request, reply) => {
      const added = keys.add(request.body);
      request.changed = added.id;
      return reply.code(201).send(added);
    },
  );
  api.delete(
    '/api/keys/:id',
    {
      config: { role: 'administrator', change: 'remove-key' },
      schema: {
        summary: 'Remove a key',
        tags: keyTags,
        params,
        response: { 204: nothing, 404: shapes.fault },
      },
    },
    (request, reply) => {
      if (!keys.remove(request.params.id)) throw new HttpError(404, 'There is no such key.');
      void reply.code(204).send();
    },
  );
}

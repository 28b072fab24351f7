/** The one HTTP server: probes, metrics, the API with its streams, and the console. */
import { readFile } from 'node:fs/promises';
import { Server as HttpsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import swagger from '@fastify/swagger';
import websocket, { type WebSocket } from '@fastify/websocket';
import Fastify, { type FastifyError, type FastifyRequest } from 'fastify';
import { jsonSchemaTransform, validatorCompiler, type ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { redacted } from '../inspect/redacted.js';
import { formatHostPort, type Endpoint } from '../runtime/address.js';
import { describeError, UsageError } from '../runtime/errors.js';
import { isLoopback } from '../runtime/loopback.js';
import { asksForCredentials, identify, takesTokens } from './access.js';
import { readCertificate } from './certificate.js';
import { ClusterView } from './cluster-view.js';
import { readConsoleFile, SERVED_FILES } from './console-files.js';
import { controlRoutes, stateRoutes } from './control-routes.js';
import { EventStream } from './event-stream.js';
import { guardRoutes } from './guard.js';
import { historyRoutes } from './history-routes.js';
import { overviewRoutes } from './overview-routes.js';
import { FOR_VIEWERS, HttpError, type AdminParts, type Api } from './parts.js';
import * as shapes from './shapes.js';
import { OidcSignIn } from './sign-in/routes.js';
import * as signInShapes from './sign-in/shapes.js';
import { userRoutes } from './user-routes.js';

export interface Admin {
  readonly address: Endpoint;
  /** The console's. */
  readonly url: string;
  /** Reads `http.tls` again. Throws a `UsageError`, and keeps the old certificate, if the files are faulty. */
  reloadCertificate(): Promise<void>;
  /** Safe to repeat. */
  close(): Promise<void>;
}

const LARGEST_BODY = 64 * 1024;
const REQUEST_MS = 10_000;
const MOST_CONNECTIONS = 512;
const POLICY_VIOLATION = 1008;
const SUBPROTOCOL = 'mcptt-gateway';

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
};

/** These hold nothing of any call, and need no token. */
async function openRoutes(api: Api, { readiness, config: { http } }: AdminParts): Promise<void> {
  const config = { role: 'anyone' } as const;
  const probe = { tags: ['probes'] };
  api.get('/healthz', { config, schema: { ...probe, summary: 'Whether the process answers' } }, () => ({
    alive: true,
  }));
  api.get(
    '/readyz',
    {
      config,
      schema: {
        ...probe,
        summary: 'Whether every interface can carry calls',
        response: { 200: shapes.readiness, 503: shapes.readiness },
      },
    },
    (_request, reply) => {
      const state = readiness();
      void reply.code(state.ready ? 200 : 503).send(state);
    },
  );
  api.get(
    '/auth/methods',
    { config, schema: { hide: true, response: { 200: signInShapes.methods } } },
    () => ({ token: takesTokens(http), oidc: http.oidc !== undefined }),
  );
  for (const [name, type] of Object.entries(SERVED_FILES)) {
    const text = await readConsoleFile(name);
    api.get(name === 'index.html' ? '/' : `/${name}`, { config, schema: { hide: true } }, (_request, reply) =>
      reply.type(type).send(text),
    );
  }
}

/** A stream is checked only as it opens, so it must not outlast the sign-in that opened it. */
function untilSignOut(socket: WebSocket, { caller }: FastifyRequest): WebSocket {
  const close = (): void => socket.close(POLICY_VIOLATION, 'signed out');
  caller?.signedOut?.addEventListener('abort', close);
  return socket.once('close', () => caller?.signedOut?.removeEventListener('abort', close));
}

function guardedRoutes(api: Api, parts: AdminParts): void {
  api.get(
    '/metrics',
    {
      config: { role: 'metrics' },
      schema: { summary: 'Metrics in the Prometheus text format', tags: ['probes'] },
    },
    async (_request, reply) =>
      reply.type('text/plain; version=0.0.4; charset=utf-8').send(await parts.metricsText()),
  );
  api.get('/api/openapi.json', { config: FOR_VIEWERS, schema: { hide: true } }, () => api.swagger());
  api.get(
    '/api/me',
    {
      config: { role: 'metrics' },
      schema: {
        summary: 'Who is asking, and their role',
        tags: ['state'],
        response: { 200: signInShapes.caller },
      },
    },
    ({ caller }) => signInShapes.caller.parse(caller),
  );
  stateRoutes(api, parts);
  userRoutes(api, parts);
  controlRoutes(api, parts);
  const view = new ClusterView(parts);
  overviewRoutes(api, parts, view);
  historyRoutes(api, view);

  const stream = new EventStream(parts.bus);
  const tags = ['streams'];
  const querystring = z.strictObject({
    types: z.string().optional().describe('Event types, with commas between. Default: all'),
  });
  const handler = (): never => {
    throw new HttpError(426, 'expected a WebSocket upgrade');
  };
  api.route({
    method: 'GET',
    url: '/api/events',
    config: FOR_VIEWERS,
    schema: { summary: 'WebSocket: every event, as JSON', tags, querystring },
    handler,
    wsHandler: (socket, request) =>
      stream.addReader(untilSignOut(socket, request), request.query.types?.split(',')),
  });
  api.route({
    method: 'GET',
    url: '/api/changes',
    config: FOR_VIEWERS,
    schema: { summary: 'WebSocket: a notice, at most twice a second, that something has happened', tags },
    handler,
    wsHandler: (socket, request) => stream.addWatcher(untilSignOut(socket, request)),
  });
}

async function build(parts: AdminParts, certificate: SecureContextOptions | undefined): Promise<Api> {
  const options = { bodyLimit: LARGEST_BODY, requestTimeout: REQUEST_MS, forceCloseConnections: true };
  const https = certificate ? { ...certificate, handshakeTimeout: REQUEST_MS } : null;
  const api: Api = Fastify({ ...options, https }).withTypeProvider<ZodTypeProvider>();
  api.server.maxConnections = MOST_CONNECTIONS;
  api.setValidatorCompiler(validatorCompiler);
  api.setReplySerializer((payload) => JSON.stringify(redacted(payload)));
  // Response schemas are for the OpenAPI document. Every answer goes through the serialiser above.
  api.setSerializerCompiler(() => JSON.stringify);
  api.addHook('onRequest', (_request, reply, done) => {
    void reply.headers(HEADERS);
    done();
  });
  api.setErrorHandler((error: FastifyError, request, reply) => {
    const status = error instanceof UsageError ? 400 : (error.statusCode ?? 500);
    if (status === 401) void reply.header('www-authenticate', 'Bearer');
    if (status < 500) return reply.code(status).send({ message: error.message });
    const message = `the admin API failed on ${request.routeOptions.url}: ${describeError(error)}`;
    parts.bus.emit({ type: 'notice', level: 'error', message, error });
    return reply
      .code(500)
      .send({ message: "The gateway could not answer. The cause is in the gateway's log." });
  });

  const manifest = await readFile(new URL('../../package.json', import.meta.url), 'utf8');
  const { version } = JSON.parse(manifest) as { version: string };
  await api.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'mcptt-gateway', version },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
    },
    transform: jsonSchemaTransform,
  });
  await api.register(websocket, {
    // A reader has nothing to say. The token, which it may offer as a subprotocol, is never echoed.
    options: { maxPayload: 1024, handleProtocols: (offered) => offered.has(SUBPROTOCOL) && SUBPROTOCOL },
    // A stalled reader would never finish a closing handshake.
    preClose: (done) => {
      for (const socket of api.websocketServer.clients) socket.terminate();
      api.websocketServer.close(() => done());
    },
  });
  const { http } = parts.config;
  const signIn = http.oidc && new OidcSignIn(http.oidc, parts);
  // After the WebSocket plugin, which can close a refused upgrade only if its own hook ran first.
  guardRoutes(api, (request) => identify(request.headers, http, signIn?.callerOf(request)), parts.bus.emit);
  signIn?.addRoutes(api);
  await openRoutes(api, parts);
  guardedRoutes(api, parts);
  return api;
}

/** Rejects with a `UsageError` if the address cannot be bound, or is open to other hosts with no token. */
export async function startAdmin(parts: AdminParts): Promise<Admin> {
  const { listen, tls } = parts.config.http;
  const place = formatHostPort(listen.address, listen.port);
  if (!asksForCredentials(parts.config.http) && !isLoopback(listen.address)) {
    throw new UsageError(
      `http.listen is ${place}, which is not a loopback address, so http.token must be set, or http.tokens or http.oidc`,
    );
  }
  const api = await build(parts, await readCertificate(parts.config));
  await api.ready();
  try {
    await api.listen({ host: listen.address, port: listen.port });
  } catch (error) {
    await api.close();
    throw new UsageError(`http.listen: cannot listen on ${place}: ${describeError(error)}`);
  }
  const { port } = api.server.address() as AddressInfo;
  let closing: Promise<undefined> | undefined;
  return {
    address: { address: listen.address, port },
    url: `${tls ? 'https' : 'http'}://${formatHostPort(listen.address, port)}/`,
    reloadCertificate: async () => {
      const certificate = await readCertificate(parts.config);
      if (certificate && api.server instanceof HttpsServer) api.server.setSecureContext(certificate);
    },
    close: () => (closing ??= api.close()),
  };
}

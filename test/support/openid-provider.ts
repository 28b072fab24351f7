/** A real OpenID provider on loopback. Its sign-in page takes any password for the accounts below. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';

const ACCOUNTS = {
  admin: { groups: ['staff', 'radio-admins'] },
  duty: { groups: ['staff', 'on-call'] },
  watcher: { groups: 'staff' },
  visitor: { groups: ['canteen'] },
  nested: { realm_access: { roles: ['on-call'] } },
};
const CLIENT = { 'client-id': 'gateway', 'client-secret': 'a secret+with/odd=characters' };
const ROLES = { administrator: 'radio-admins', operator: ['on-call'], viewer: 'staff' };

/** The provider's own development page loads a font from the internet, so this one stands in for it. */
const FORM =
  '<!doctype html><link rel=icon href=data:,><form method=post><input name=login><button>Continue</button></form>';

async function interact(provider, request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === 'GET') return void response.setHeader('content-type', 'text/html').end(FORM);
  const login = new URLSearchParams(Buffer.concat(await request.toArray()).toString()).get('login');
  if (!ACCOUNTS[login]) return provider.interactionFinished(request, response, { error: 'access_denied' });
  const accountId = `id-${login}`;
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

/** It answers 503 until `admit` has been given the console's address. `section` is the gateway's `http.oidc`. */
export async function startProvider(t) {
  let handle = (_request, response) => response.writeHead(503).end();
  const server = createServer((request, response) => handle(request, response)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  // By name, so that a browser treats it as another site than the gateway at 127.0.0.1.
  const issuer = `http://localhost:${server.address().port}`;
  const { privateKey } = await generateKeyPair('ES256', { extractable: true });
  const keys = [await exportJWK(privateKey)];

  const admit = (consoleUrl, { client = {}, ...options } = {}) => {
    const provider = new Provider(issuer, {
      clients: [
        {
          client_id: CLIENT['client-id'],
          client_secret: CLIENT['client-secret'],
          redirect_uris: [`${consoleUrl}auth/callback`],
          id_token_signed_response_alg: 'ES256',
          ...client,
        },
      ],
      jwks: { keys },
      cookies: { keys: ['for tests'] },
      claims: { openid: ['sub'], profile: ['preferred_username', 'groups', 'realm_access'] },
      features: { devInteractions: { enabled: false } },
      ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
      findAccount: (_context, sub) => ({
        accountId: sub,
        claims: () => ({ sub, preferred_username: sub.slice(3), ...ACCOUNTS[sub.slice(3)] }),
      }),
      ...options,
    });
    const callback = provider.callback();
    handle = (request, response) =>
      request.url.startsWith('/interaction/')
        ? interact(provider, request, response)
        : callback(request, response);
  };
  return { admit, section: { issuer, ...CLIENT, roles: ROLES } };
}

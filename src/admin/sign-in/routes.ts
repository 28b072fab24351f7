/** Signing in to the console through an OpenID provider, and out again. */
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { OidcConfig } from '../../config/sections/http.js';
import { describeError } from '../../runtime/errors.js';
import type { Caller } from '../access.js';
import { recordAction } from '../guard.js';
import { HttpError, type AdminParts, type Api } from '../parts.js';
import { Provider, type Attempt } from './provider.js';
import type { SignInFailure } from './shapes.js';
import { SignIns } from './sign-ins.js';

/** How long someone may take at the provider's pages. */
const ATTEMPT_SECONDS = 600;
const LOGGED_A_MINUTE = 10;

/** A place in the console, as the fragment of its URL. */
const place = z.string().regex(/^[\x21-\x7e]{0,1000}$/);
const keptAttempt = z.object({ state: z.string(), nonce: z.string(), verifier: z.string(), returnTo: place });

/** The library's message names only the step that failed. The reason is in the provider's code or challenge, or a cause below. */
function reasonOf(error: unknown): string {
  const { error: code, error_description: said, cause } = error as Record<string, unknown>;
  const challenges = Array.isArray(cause) ? JSON.stringify(cause) : undefined;
  const more = [code, said, challenges, cause instanceof Error && reasonOf(cause)];
  return [describeError(error), ...more.filter((part) => typeof part === 'string')].join(': ');
}

export class OidcSignIn {
  readonly #config: OidcConfig;
  readonly #parts: AdminParts;
  readonly #provider: Provider;
  readonly #signIns: SignIns;
  /** When the last minute's failures were logged. */
  #loggedAt: number[] = [];

  constructor(config: OidcConfig, parts: AdminParts) {
    this.#config = config;
    this.#parts = parts;
    this.#provider = new Provider(config);
    this.#signIns = new SignIns(parts.clock, config.lifetime);
  }

  callerOf(request: FastifyRequest): Caller | undefined {
    return this.#signIns.find(this.#cookie(request, 'sign-in'));
  }

  addRoutes(api: Api): void {
    const open = { config: { role: 'anyone' }, exposeHeadRoute: false } as const;
    const querystring = z.object({ returnTo: place.catch('') });
    api.get('/auth/sign-in', { ...open, schema: { hide: true, querystring } }, (request, reply) =>
      this.#begin(request, reply, request.query.returnTo),
    );
    api.get('/auth/callback', { ...open, schema: { hide: true } }, (request, reply) =>
      this.#finish(request, reply),
    );
    api.post(
      '/auth/sign-out',
      { config: { role: 'metrics', change: 'sign-out' }, schema: { hide: true } },
      (request, reply) => {
        this.#signIns.end(this.#cookie(request, 'sign-in'));
        this.#setCookie(reply, 'sign-in', '', 0);
        void reply.code(204).send();
      },
    );
    api.addHook('onClose', () => this.#signIns.close());
  }

  async #begin(request: FastifyRequest, reply: FastifyReply, returnTo: string): Promise<FastifyReply> {
    const callback = this.#callbackUrl(request);
    try {
      const { url, attempt } = await this.#provider.begin(callback);
      // The browser keeps the attempt, so a stranger who starts many costs the gateway no memory.
      const kept = Buffer.from(JSON.stringify({ ...attempt, returnTo })).toString('base64url');
      this.#setCookie(reply, 'attempt', kept, ATTEMPT_SECONDS);
      return await reply.redirect(url.href);
    } catch (error) {
      return this.#fail(reply, 'unreachable', `${this.#config.issuer} cannot be used: ${reasonOf(error)}`);
    }
  }

  async #finish(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const answer = this.#callbackUrl(request);
    answer.search = new URL(request.url, answer).search;
    const attempt = this.#attemptOf(request);
    if (attempt?.state !== answer.searchParams.get('state')) return this.#fail(reply, 'expired');
    this.#setCookie(reply, 'attempt', '', 0);

    const person = await this.#provider.finish(answer, attempt).catch(reasonOf);
    if (typeof person === 'string') return this.#fail(reply, 'refused', person);
    const { name, subject, role, groups } = person;
    const outcome = role === undefined ? 'forbidden' : 'done';
    const what = { action: 'sign-in', outcome, address: request.ip } as const;
    recordAction(this.#parts.bus.emit, { name, subject, role, via: 'oidc' }, what);
    if (role === undefined) {
      const found = `the claim ${this.#config['roles-claim']} of ${name} holds ${JSON.stringify(groups)}`;
      return this.#fail(reply, 'no-role', `${found}, and none of those is in http.oidc.roles`);
    }
    this.#signIns.end(this.#cookie(request, 'sign-in'));
    this.#setCookie(reply, 'sign-in', this.#signIns.add({ name, subject, role, via: 'oidc' }));
    return reply.redirect(`../#${attempt.returnTo}`);
  }

  /** The console is told only which kind of failure it was. The reason may name the provider's insides, so it is logged. */
  #fail(reply: FastifyReply, failure: SignInFailure, reason?: string): FastifyReply {
    const { bus, clock } = this.#parts;
    // A stranger can make a sign-in fail, and choose a refusal's words. That must not fill the log, or raise an alarm.
    this.#loggedAt = this.#loggedAt.filter((at) => clock.elapsed() - at < 60_000);
    if (reason !== undefined && this.#loggedAt.length < LOGGED_A_MINUTE) {
      this.#loggedAt.push(clock.elapsed());
      const level = failure === 'refused' ? 'info' : 'warn';
      bus.emit({ type: 'notice', level, message: `a sign-in failed: ${reason.slice(0, 1000)}` });
    }
    return reply.redirect(`../#sign-in?failed=${failure}`);
  }

  #attemptOf(request: FastifyRequest): (Attempt & { returnTo: string }) | undefined {
    try {
      return keptAttempt.parse(
        JSON.parse(Buffer.from(this.#cookie(request, 'attempt'), 'base64url').toString()),
      );
    } catch {
      return undefined;
    }
  }

  /** A false Host gains nothing: the provider answers only to the callbacks that are registered with it. */
  #callbackUrl({ protocol, host }: FastifyRequest): URL {
    const base = this.#config['console-url']?.replace(/\/?$/, '/') ?? `${protocol}://${host}/`;
    if (!URL.canParse(base)) throw new HttpError(400, 'expected a host name or address in the Host header');
    return new URL('auth/callback', base);
  }

  /** Browsers share cookies among a host's ports, so the port is in the name. `__Host-` keeps other hosts from setting it. */
  #cookieName(request: FastifyRequest, kind: 'attempt' | 'sign-in'): string {
    const { protocol, port } = this.#callbackUrl(request);
    return `${protocol === 'https:' ? '__Host-' : ''}mcptt-${kind}${port}`;
  }

  #cookie(request: FastifyRequest, kind: 'attempt' | 'sign-in'): string {
    const start = `${this.#cookieName(request, kind)}=`;
    const pair = request.headers.cookie?.split(/; */).find((cookie) => cookie.startsWith(start));
    return pair?.slice(start.length) ?? '';
  }

  /** With no `seconds`, it lasts until the browser closes. */
  #setCookie(reply: FastifyReply, kind: 'attempt' | 'sign-in', value: string, seconds?: number): void {
    const name = this.#cookieName(reply.request, kind);
    // The attempt must come back on the redirect from the provider's site.
    const attributes = ['Path=/', 'HttpOnly', `SameSite=${kind === 'attempt' ? 'Lax' : 'Strict'}`];
    if (name.startsWith('__Host-')) attributes.push('Secure');
    if (seconds !== undefined) attributes.push(`Max-Age=${seconds}`);
    void reply.header('set-cookie', [`${name}=${value}`, ...attributes].join('; '));
  }
}

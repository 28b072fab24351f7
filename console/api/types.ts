/** The API's own types. Only types cross from src/, so none of the gateway's code is bundled. */
import type { z } from 'zod';
import type * as shapes from '../../src/admin/shapes.js';
import type * as signIn from '../../src/admin/sign-in/shapes.js';
import type { LoggedOnUser } from '../../src/admin/user-shapes.js';
import type { Comparison } from '../../src/inspect/comparison.js';
import type { Explanation } from '../../src/policy/evaluator.js';

export type { Report } from '../../src/admin/html-report.js';
export type { SignInFailure } from '../../src/admin/sign-in/shapes.js';
export type { Comparison, Explanation, LoggedOnUser };

export type Activity = z.output<typeof shapes.activity>;
export type ActivityPage = z.output<typeof shapes.activityPage>;
export type Caller = z.output<typeof signIn.caller>;
export type Decision = z.output<typeof shapes.decision>;
export type Overview = z.output<typeof shapes.overview>;
export type Peer = z.output<typeof shapes.peer>;
export type Problem = z.output<typeof shapes.problem>;
export type View = z.output<typeof shapes.view>;
export type Rung = View['rungs'][number];
export type Turn = View['turns'][number];

/** What each route that gives a searchable list has in it. */
export interface Lists {
  'api/affiliations': z.output<typeof shapes.affiliation>;
  'api/decisions': Decision;
  'api/drops': z.output<typeof shapes.drop>;
  'api/findings': z.output<typeof shapes.finding>;
  'api/peers': Peer;
  'api/sessions': z.output<typeof shapes.session>;
  'api/users': LoggedOnUser;
}

export interface ListPage<Item> {
  readonly total: number;
  readonly items: readonly Item[];
}

export interface JsonSchema {
  readonly type?: string;
  readonly anyOf?: readonly JsonSchema[];
  readonly enum?: readonly string[];
  readonly description?: string;
  readonly properties?: Readonly<Record<string, JsonSchema>>;
}

/** What each route answers. */
export type Answers = { [Route in keyof Lists]: ListPage<Lists[Route]> } & {
  'api/activities': ActivityPage;
  'api/activities/:id': View;
  'api/activities/:id/messages/:key': Comparison;
  'api/explain': Explanation;
  'api/me': Caller;
  'api/openapi.json': {
    paths: {
      '/api/explain': { post: { requestBody: { content: { 'application/json': { schema: JsonSchema } } } } };
    };
  };
  'api/overview': Overview;
  'api/reload': z.output<typeof shapes.reloaded>;
  'api/status': z.output<typeof shapes.readiness>;
  'auth/methods': z.output<typeof signIn.methods>;
};

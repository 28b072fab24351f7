import { useLoaded, type Loaded } from '../parts/use-loaded.js';
import { get, withQuery, type Query } from './client.js';
import type { Answers } from './types.js';

/** A route's answer, kept up to date. */
export function useAnswer<Route extends keyof Answers>(
  route: Route,
  query: Query = {},
  everyMs = 0,
): Loaded<Answers[Route]> {
  return useLoaded(withQuery(route, query), () => get(route, query), { everyMs, keepLast: true });
}

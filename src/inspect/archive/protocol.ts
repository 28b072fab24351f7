/** What crosses to and from the history's thread. Replies come in the order of their requests. */
import type { Bounds, HistoryDatabase } from './database.js';

export interface Start {
  readonly folder: string;
  readonly bounds: Bounds;
}

export type Methods = Pick<HistoryDatabase, 'add' | 'search' | 'get' | 'steps' | 'prune' | 'close'>;

export type Request = { [Name in keyof Methods]: [Name, ...Parameters<Methods[Name]>] }[keyof Methods];

export interface Reply {
  readonly value?: unknown;
  readonly fault?: string;
}

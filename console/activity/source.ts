import type { ComponentChildren } from 'preact';
import type { Query } from '../api/client.js';
import type { ActivityPage, Comparison, View } from '../api/types.js';

/** Where activities come from: a running gateway, or the data in a report. */
export interface Source {
  list(filters: Query): Promise<ActivityPage>;
  view(id: string): Promise<View>;
  message(id: string, key: string): Promise<Comparison>;
  /** The buttons beside an activity's title. */
  actions?(view: View): ComponentChildren;
  /** Where the policy's answer to this question is explained. */
  explainHref?(question: NonNullable<View['question']>, at: number): string;
}

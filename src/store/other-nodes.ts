/** The way to ask the other nodes of a cluster what only they know, such as their history. */

export interface Reply {
  /** As in `Store.nodes`. */
  readonly node: string;
  readonly body: unknown;
}

/** Questions and answers cross as JSON. */
export interface OtherNodes {
  /** Starts listening. Call it once, before asking. */
  serve(answer: (question: unknown) => Promise<unknown>): void;
  /** Gives the replies that came in time. It never rejects. */
  ask(question: unknown): Promise<Reply[]>;
  close(): Promise<void>;
}

import type { CallContext } from './context.js';
import { isAffiliated } from './originating.js';

/** Keeps calls and sessions in step with the policy, the keys and the bindings. Gives a function that stops it. */
export function superviseCalls(context: CallContext): () => void {
  const { policy, keyring, users, calls, sessions, emit } = context;

  const reviewCalls = async (): Promise<void> => {
    for (const call of calls) {
      const affiliated = await isAffiliated(context, call.owner.user, call.subject.group);
      call.review({ endIfForbidden: policy.current.endsForbiddenCalls, affiliated });
    }
  };
  const stopReviewing = policy.onChange(() => {
    reviewCalls().catch((error: unknown) =>
      emit({
        type: 'notice',
        level: 'error',
        message: 'calls could not be judged under the new policy',
        error,
      }),
    );
  });

  const stopRekeying = keyring.onChange(({ user }) => {
    for (const session of user === undefined ? sessions : sessions.of(user)) session.rekey();
    for (const call of user === undefined ? calls : calls.of(user)) {
      call.leg('client')?.rekey();
      call.leg('server')?.rekey();
    }
  });

  users.onUnbound(({ user, publicIdentity }) => {
    const ending = { outcome: 'completed', cause: `${publicIdentity} no longer stands for ${user}` } as const;
    // An emergency outlasts its binding: a token that runs out must not cut it off.
    for (const call of calls.of(user)) {
      if (call.owner.publicIdentity === publicIdentity && call.callType.urgency === 'normal')
        call.end(ending);
    }
    for (const session of sessions.of(user)) {
      if (session.owner.publicIdentity !== publicIdentity) continue;
      if (session.call) session.call.onEnd(() => session.end(ending));
      else session.end(ending);
    }
    calls.forget(user);
  });

  return () => {
    stopReviewing();
    stopRekeying();
  };
}

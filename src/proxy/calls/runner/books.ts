/** Does the actions that send nothing: activities, timers and affiliations. */
import type { ActionOf, BookkeepingAction } from '../data/actions.js';
import type { Call } from '../data/call.js';
import type { Resources } from './resources.js';

/** For a fault of the gateway's own. */
export function reportFault({ services }: Resources, what: string, error: unknown): void {
  services.emit({ type: 'notice', level: 'error', message: `a call's ${what} failed`, error });
}

function describe({ owners }: Resources, { id, callType, session }: Call): void {
  const carrier = session && owners.get(session.id)?.activity;
  owners
    .get(id)
    ?.activity.describe(
      carrier ? { callType, session: { activity: carrier.id, trace: carrier.trace } } : { callType },
    );
}

function finish(resources: Resources, { owner: { id }, ending }: ActionOf<'finish'>): void {
  const { owners, affiliations } = resources;
  const live = owners.get(id);
  owners.delete(id);
  affiliations.get(id)?.cancel();
  affiliations.delete(id);
  resources.stopTimer(id);
  live?.activity.end(ending);
  live?.watcher?.onEnded();
}

export function keepBooks(resources: Resources, action: BookkeepingAction): void {
  switch (action.do) {
    case 'begin': {
      const activity = resources.request(action.request)?.activity;
      if (activity)
        resources.owners.set(action.owner.id, { activity, bridge: undefined, watcher: undefined });
      return;
    }
    case 'describe':
      describe(resources, action.call);
      return;
    case 'established':
      resources.owner(action.owner).activity.established();
      return;
    case 'reviewed':
      return resources.owners.get(action.call.id)?.watcher?.onReviewed();
    case 'finish':
      finish(resources, action);
      return;
    case 'confirm-affiliation':
      return resources.affiliations.get(action.call.id)?.confirm();
    case 'start-timer':
      resources.startTimer(action.owner, action.name, action.ms);
      return;
    case 'stop-timer':
      resources.stopTimer(action.owner, action.name);
      return;
    case 'report-fault':
      reportFault(resources, action.input, action.error);
      return;
  }
}

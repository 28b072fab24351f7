/** The console of a running gateway. */
import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { CallerContext } from './api/caller.js';
import { followChanges } from './api/changes.js';
import { get, NotSignedIn } from './api/client.js';
import type { Caller } from './api/types.js';
import { CallsPage } from './pages/calls.js';
import { ExplainPage } from './pages/explain.js';
import { OverviewPage } from './pages/overview.js';
import { PeersPage } from './pages/peers.js';
import { DecisionsPage, DropsPage, FindingsPage } from './pages/recent.js';
import { AffiliationsPage, SessionsPage, UsersPage } from './pages/users.js';
import { usePlace } from './parts/place.js';
import { useLoaded } from './parts/use-loaded.js';
import { Fault } from './parts/widgets.js';
import { SignIn } from './sign-in.js';
import { SignOut, TopBar } from './top-bar.js';

const PAGES = Object.entries({
  Overview: OverviewPage,
  Calls: CallsPage,
  Findings: FindingsPage,
  Users: UsersPage,
  Sessions: SessionsPage,
  Affiliations: AffiliationsPage,
  Peers: PeersPage,
  Decisions: DecisionsPage,
  Drops: DropsPage,
  Explain: ExplainPage,
});

function Pages({ caller, connected }: { caller: Caller; connected: boolean }): VNode {
  const { page } = usePlace();
  const [name, Current] = PAGES.find(([known]) => known.toLowerCase() === page) ?? ['Overview', OverviewPage];
  useEffect(followChanges, []);
  useEffect(() => {
    document.title = `${name} · mcptt-gateway`;
  }, [name]);
  return (
    <CallerContext.Provider value={caller}>
      <TopBar pages={PAGES.map(([known]) => known)} current={name} caller={caller} connected={connected} />
      <main key={name}>
        <Current />
      </main>
    </CallerContext.Provider>
  );
}

function Console(): VNode | undefined {
  const [attempt, setAttempt] = useState(0);
  const tryAgain = (): void => setAttempt(attempt + 1);
  const { value: caller, error } = useLoaded(String(attempt), () => get('api/me'));
  if (error instanceof NotSignedIn) return <SignIn onToken={tryAgain} />;
  if (caller && caller.role !== 'metrics') return <Pages caller={caller} connected={error === undefined} />;
  if (!caller && !error) return undefined;
  return (
    <main>
      <div class="sign-in">
        <h1>mcptt-gateway</h1>
        <Fault error={error ?? new Error('The console needs the role viewer.')} />
        {caller ? (
          <SignOut caller={caller} />
        ) : (
          <button class="plain" onClick={tryAgain}>
            Try again
          </button>
        )}
      </div>
    </main>
  );
}

render(<Console />, document.body);

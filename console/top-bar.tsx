/** What stands above every page: the way to the others, the gateway's health, and who is signed in. */
import type { VNode } from 'preact';
import { keepToken, request } from './api/client.js';
import type { Caller } from './api/types.js';
import { useAnswer } from './api/use-answer.js';
import { plural } from './parts/text.js';
import { Action, Badge, type Tone } from './parts/widgets.js';

const EVERY_MS = 2000;

export function SignOut({ caller }: { caller: Caller }): VNode | undefined {
  const signOut = async (): Promise<void> => {
    if (caller.via === 'oidc') await request('POST', 'auth/sign-out');
    keepToken(undefined);
    location.reload();
  };
  if (caller.via === 'local') return undefined;
  return (
    <span class="caller">
      <span>
        {caller.name}, {caller.role}
      </span>
      <Action act={signOut}>Sign out</Action>
    </span>
  );
}

/** Green only when the gateway says that it is ready and that nothing is wrong. */
function Status({ connected }: { connected: boolean }): VNode {
  const readiness = useAnswer('api/status');
  const overview = useAnswer('api/overview', { minutes: 1 }, EVERY_MS);
  const state = (): [string, Tone] => {
    if (!connected) return ['disconnected', 'bad'];
    if (readiness.error ?? overview.error) return ['state unknown', 'warn'];
    if (!readiness.value || !overview.value) return ['connecting', 'plain'];
    if (!readiness.value.ready) return [`not ready: ${readiness.value.reasons.join('; ')}`, 'bad'];
    const { alarms, policy } = overview.value;
    if (policy?.faults.length) return ['policy refused', 'bad'];
    const { degraded } = readiness.value;
    if (alarms.length === 0 && degraded.length > 0) return [`degraded: ${degraded.join('; ')}`, 'warn'];
    if (alarms.length === 0) return ['ready', 'good'];
    return [
      plural(alarms.length, 'alarm'),
      alarms.some(({ severity }) => severity === 'critical') ? 'bad' : 'warn',
    ];
  };
  const [text, tone] = state();
  return (
    <span class="status" role="status">
      <a href="#overview">
        <Badge tone={tone}>{text}</Badge>
      </a>
    </span>
  );
}

function WatchBanner(): VNode | undefined {
  const { value } = useAnswer('api/peers', { limit: 1000 }, 5 * EVERY_MS);
  const names = new Set(value?.items.flatMap(({ name, mode }) => (mode === 'watch' ? name : [])));
  if (names.size === 0) return undefined;
  return (
    <p class="banner">
      <strong>Watch mode: the policy is not enforced for {[...names].join(', ')}.</strong> What it refuses is
      let through and recorded.
    </p>
  );
}

interface Props {
  readonly pages: readonly string[];
  readonly current: string;
  readonly caller: Caller;
  readonly connected: boolean;
}

export function TopBar({ pages, current, caller, connected }: Props): VNode {
  return (
    <>
      <header class="top">
        <h1>mcptt-gateway</h1>
        <nav aria-label="Pages">
          {pages.map((name) => (
            <a href={`#${name.toLowerCase()}`} aria-current={name === current && 'page'}>
              {name}
            </a>
          ))}
        </nav>
        <Status connected={connected} />
        <SignOut caller={caller} />
      </header>
      {!connected && <p class="banner bad">The gateway does not answer. What is shown may be out of date.</p>}
      <WatchBanner />
    </>
  );
}

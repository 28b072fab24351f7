import type { VNode } from 'preact';
import { keepToken, keptToken, withQuery } from './api/client.js';
import type { SignInFailure } from './api/types.js';
import { useAnswer } from './api/use-answer.js';
import { replacePlace, usePlace } from './parts/place.js';
import { Fault } from './parts/widgets.js';

const FAILURES: Readonly<Record<SignInFailure, string>> = {
  unreachable: "The gateway cannot reach the sign-in provider. The gateway's log has the reason.",
  expired: 'That sign-in took too long, or began in another browser or at another address. Try again.',
  refused: "The sign-in was refused. The gateway's log has the reason.",
  'no-role': 'Your account has no role on this gateway. Ask its administrator for one.',
};

/** `onToken` is called once a token has been typed and kept. */
export function SignIn({ onToken }: { onToken: () => void }): VNode {
  const { page, query } = usePlace();
  const { value: methods, error } = useAnswer('auth/methods');
  const failure = Object.entries(FAILURES).find(([name]) => name === query.failed)?.[1];
  const message = keptToken() === undefined ? failure : 'The gateway refused that token.';
  const returnTo = page === 'sign-in' ? '' : location.hash.slice(1);
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    keepToken(new FormData(event.currentTarget as HTMLFormElement).get('token') as string);
    if (page === 'sign-in') replacePlace('#');
    onToken();
  };
  return (
    <main>
      <div class="sign-in">
        <h1>mcptt-gateway</h1>
        <Fault error={message === undefined ? error : new Error(message)} />
        {methods?.oidc && (
          <a
            class="button primary"
            href={withQuery('auth/sign-in', { returnTo })}
            onClick={() => keepToken(undefined)}
          >
            Sign in with your organisation's account
          </a>
        )}
        {methods?.token && (
          <form onSubmit={onSubmit}>
            <label>
              Token (from http.token or http.tokens)
              <input
                name="token"
                type="password"
                required
                pattern="[!-~]+"
                autocomplete="current-password"
                ref={(input) => {
                  if (!methods.oidc) input?.focus();
                }}
              />
            </label>
            <button class={methods.oidc ? 'plain' : 'primary'}>Open the console</button>
          </form>
        )}
      </div>
    </main>
  );
}

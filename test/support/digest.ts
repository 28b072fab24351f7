import { hash } from 'node:crypto';

/** The client's side of RFC 7616: the Authorization value that answers `challenge`. `nc: 0` leaves out qop. */
export function answerDigest(challenge: string, { username, password, method, uri, nc = 1 }) {
  const [realm, nonce, algorithm] = ['realm', 'nonce', 'algorithm'].map(
    (name) => new RegExp(`${name}="?([^",]+)`).exec(challenge)[1],
  );
  const h = (text: string) => hash(algorithm === 'MD5' ? 'md5' : 'sha256', text);
  const count = nc.toString(16).padStart(8, '0');
  const middle = nc === 0 ? nonce : `${nonce}:${count}:c0ffee:auth`;
  const response = h(`${h(`${username}:${realm}:${password}`)}:${middle}:${h(`${method}:${uri}`)}`);
  return (
    `Digest username="${username}", realm="${realm}", nonce="${nonce}", uri="${uri}", response="${response}", ` +
    `algorithm=${algorithm}${nc === 0 ? '' : `, qop=auth, nc=${count}, cnonce="c0ffee"`}`
  );
}

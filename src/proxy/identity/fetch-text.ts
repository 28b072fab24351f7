import { once } from 'node:events';
import { get as getPlain, type IncomingMessage } from 'node:http';
import { get as getSecure } from 'node:https';

const PATIENCE_MS = 5000;
const MOST_BYTES = 1 << 20;

export interface FetchOptions {
  /** The only authorities to trust, in PEM. Default: those that Node trusts. */
  readonly ca?: Buffer;
  readonly signal: AbortSignal;
}

/** The body of a 200 response to a GET. A redirect is not followed, since it could lead to any host. */
export async function fetchText(url: string, { ca, signal }: FetchOptions): Promise<string> {
  const get = url.startsWith('https:') ? getSecure : getPlain;
  const request = get(url, { ca, signal, agent: false, headers: { accept: 'application/json' } });
  // Real time, as for any other wait on a socket.
  const deadline = setTimeout(
    () => request.destroy(new Error(`no answer within ${PATIENCE_MS / 1000} s`)),
    PATIENCE_MS,
  );
  try {
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    // From here on a failure ends the response, which the loop below reports.
    request.on('error', (error) => response.destroy(error));
    if (response.statusCode !== 200) throw new Error(`it answered ${String(response.statusCode)}`);
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > MOST_BYTES) throw new Error(`its answer is over ${MOST_BYTES} bytes`);
      chunks.push(chunk);
    }
    return new TextDecoder().decode(Buffer.concat(chunks));
  } finally {
    clearTimeout(deadline);
    request.destroy();
  }
}
